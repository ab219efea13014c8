"""The user's own code: importing it, and taking the copy that a run carries.

loading     imports a class or a function, from the user's folders or from a run's copy
places      tells the user's files from those of libraries
needs       reads from a module's text what it imports, and which files it names
memory      describes objects that no file holds, and notices a module that differs from its file
cells       writes the text of a class or a function from a notebook's cells
traces      undoes what a trial has done to the user's variables
snapshot    puts those together as the version of the code that a run stores
stored      makes a stored version the code that runs
"""
