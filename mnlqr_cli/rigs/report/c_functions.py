"""The servo's functions in C. They take the steps of `rigs/servo.py`, in the same order."""

from mnlqr_cli.rigs.servo import Servo

# @ stands for the header's name. A line that starts with `k ` is kept only if the servo has a
# memory, one with `p ` only if a state is tracked, and one with `- ` only if none is. One with `i `
# is for gains that have an integrator in w.
_CODE = """\
  typedef struct {
k     float c[@_MEMORY]; /* the observer's memory */
p     float r[@_TRACKED]; /* the last setpoint, less the operating point */
p     float f[@_TRACKED]; /* the smoothed setpoint, less r */
i     float g[@_TRACKED]; /* the response that the model expects, less r */
      float w[@_INPUTS]; /* what is left of the start's offset */
      float u[@_INPUTS]; /* the last output */
  } @_state;

  /* By the bits of the exponent, which also works under -ffast-math. */
  static inline int @_is_finite(float value)
  {
      union { float value; uint32_t bits; } number;
      number.value = value;
      return (number.bits & 0x7f800000UL) != 0x7f800000UL;
  }

  static inline int @_are_finite(const float *values, int count)
  {
      for (int i = 0; i < count; i++)
          if (!@_is_finite(values[i])) return 0;
      return 1;
  }

  static inline float @_dot(const float *row, const float *values, int count)
  {
      float sum = 0.0f;
      for (int i = 0; i < count; i++) sum += row[i] * values[i];
      return sum;
  }

  static inline float @_clipped(float value, int input)
  {
      if (value < @_low[input]) return @_low[input];
      if (value > @_high[input]) return @_high[input];
      return value;
  }

  /* Take over a plant that has the state x and the input u, with no jump of the input.
   * For a value that is not finite, that of the operating point stands in. */
  static inline void @_reset(@_state *state, const float *x, const float *u)
  {
      float dx[@_STATES], du[@_INPUTS];

      for (int i = 0; i < @_STATES; i++)
          dx[i] = @_is_finite(x[i]) ? x[i] - @_x0[i] : 0.0f;
      for (int i = 0; i < @_INPUTS; i++) {
          state->u[i] = @_clipped(@_is_finite(u[i]) ? u[i] : @_u0[i], i);
          du[i] = state->u[i] - @_u0[i];
      }
k     for (int i = 0; i < @_MEMORY; i++) {
k         state->c[i] = @_dot(@_Rx[i], dx, @_STATES);
k         state->c[i] += @_dot(@_Ru[i], du, @_INPUTS);
k     }
p     for (int i = 0; i < @_TRACKED; i++) {
p         state->r[i] = dx[@_track[i]];
p         state->f[i] = 0.0f;
i         state->g[i] = 0.0f;
p     }
      for (int i = 0; i < @_INPUTS; i++) {
          float v = @_dot(@_D[i], dx, @_STATES);
k         v += @_dot(@_C[i], state->c, @_MEMORY);
p         v += @_dot(@_N[i], state->r, @_TRACKED);
          state->w[i] = du[i] - v;
      }
  }

  /* Write to u the input for the measurement x. Call it once in each sampling period.
p  * A null setpoint is the operating point.
-  * No state is tracked, so the setpoint is not read and may be null.
   * A value that is not finite leaves the last output and the state as they were. */
  static inline void @_step(@_state *state, const float *x, const float *setpoint, float *u)
  {
      @_state next = *state;
      float dx[@_STATES];
k     float du[@_INPUTS];
p     float smoothed[@_TRACKED];
i     float error[@_TRACKED], rise[@_TRACKED], lost[@_INPUTS];
      int is_finite = @_are_finite(x, @_STATES);
-     (void)setpoint;

      for (int i = 0; i < @_STATES; i++) dx[i] = x[i] - @_x0[i];
p     for (int i = 0; i < @_TRACKED; i++) {
p         next.r[i] = setpoint ? setpoint[i] - @_x0[@_track[i]] : 0.0f;
p         next.f[i] += state->r[i] - next.r[i];
i         next.g[i] += state->r[i] - next.r[i];
p         smoothed[i] = next.r[i] + next.f[i];
i         error[i] = next.r[i] - dx[@_track[i]] + next.g[i];
p     }

      for (int i = 0; i < @_INPUTS; i++) {
          float v = @_dot(@_D[i], dx, @_STATES);
k         v += @_dot(@_C[i], state->c, @_MEMORY);
p         v += @_dot(@_N[i], smoothed, @_TRACKED);
          v = @_u0[i] + (v + state->w[i]);
          is_finite = is_finite && @_is_finite(v);
          next.u[i] = @_clipped(v, i);
k         du[i] = next.u[i] - @_u0[i];
i         lost[i] = next.u[i] - v;
      }

k     for (int i = 0; i < @_MEMORY; i++) {
k         float change = @_dot(@_A[i], state->c, @_MEMORY);
k         change += @_dot(@_B[i], dx, @_STATES);
k         change += @_dot(@_G[i], du, @_INPUTS);
k         next.c[i] += change;
k     }
i     for (int i = 0; i < @_TRACKED; i++) {
i         float reachable = next.f[i] + @_dot(@_S[i], lost, @_INPUTS);
i         rise[i] = @_b[i] * (reachable - next.g[i]);
i         next.g[i] += rise[i];
i     }
p     for (int i = 0; i < @_TRACKED; i++) next.f[i] -= @_a[i] * next.f[i];
      for (int i = 0; i < @_INPUTS; i++) {
          float change = -@_dot(@_L[i], state->w, @_INPUTS);
i         change += @_dot(@_Ki[i], error, @_TRACKED);
i         change += @_dot(@_Kg[i], rise, @_TRACKED);
          next.w[i] += change;
      }

k     is_finite = is_finite && @_are_finite(next.c, @_MEMORY);
p     is_finite = is_finite && @_are_finite(next.f, @_TRACKED);
i     is_finite = is_finite && @_are_finite(next.g, @_TRACKED);
      if (is_finite && @_are_finite(next.w, @_INPUTS)) *state = next;
      for (int i = 0; i < @_INPUTS; i++) u[i] = state->u[i];
  }
"""


def functions(servo: Servo) -> str:
    """Return the C code of the servo's functions, with only the lines that it needs."""
    gains = servo.gains
    is_tracking = bool(servo.track)
    is_kept = {"k": gains.A.size, "p": is_tracking, "-": not is_tracking, "i": gains.has_integrator}
    return "".join(f"{line[2:]}\n" for line in _CODE.splitlines() if is_kept.get(line[:1], True))
