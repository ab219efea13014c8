"""A study as figures.

layout      what the caller asks for: the horizontal axis, and the scales
points      the estimates to draw, each with its panel and its curve
styles      the colour, the marker and the dashes of each curve
titles      keys and metrics in words
scales      the limits and the ticks of a panel
panels      the curves of one panel
legend      the legend, with its caption
figure      a grid of panels, or the caller's own axes
"""
