"""Every tuning constant of breathing. Rates are a minute, and depths are shares of the pulse.

*Chosen* means on BIDMC and on simulated patients. A change must raise ``ALGORITHM_VERSION``.
"""

WINDOW_S = 32
"""Two breaths at the slowest rate."""
HOP_S = 8
"""From one window to the next. Tapered windows that overlap by more than 3/4 add nothing."""
SHORTEST_WINDOW_S = 15
"""In less, a rate is a guess."""
CONTEXT_S = 60
"""Each way. A property of the patient, such as the shape of a breath, is judged over this."""
LINE_CONTEXT_S = 96
"""Each way, for whether a line is more than chance. Chosen."""
HISTORY_S = 150
"""Each way, for the patient's own depth: it reaches across an apnoea of two minutes."""
SLOWEST = 4.0
FASTEST = 90.0
"""An infant in distress. Spectra reach further, so that what lies beyond is known and withheld."""
VASCULAR = 9.0
"""Waves of blood pressure and of skin flow are slower than this."""
VASCULAR_ODDS = 0.4
"""Against a faster line of the same clarity. Chosen."""
VASCULAR_RIVALRY = 0.05
"""The part of such a wave's power that a wave beyond half the pulse must exceed. Chosen."""
SLOWEST_PULSE = 20.0
"""Bounds the length of the beat over which the baseline is a mean."""
SLOW_PULSE = 70.0
"""Below this, a line must stand out the more. Chosen, so that chance gives a rate no more often."""
NEAREST_PULSE = 0.85
"""The fastest wave that the baseline shows, over the pulse rate. A sixth of its depth is left."""
SIDEBAND = (1.7, 2.5)
"""A fast wave's power over that which swinging beats could give it: in doubt between these."""
LEAST_DEPTH = 0.0015
"""Of a wave that counts, in the smoothest pulse."""
ALIASED = (0.02, 0.04, 0.12, 0.1, 0.08, 0.08)
"""For each row, the depth that sampling can give it, over the RMS of the pleth's fourth difference.
Measured on paced beats of five shapes, recorded at 20 to 100 Hz."""
WILD_DEVIATIONS = 4.0
"""Median deviations beyond which a beat is an ectopic or an artefact."""
ECTOPIC_LEAP = 0.2
"""From one interval to the next, in the log. Sinus arrhythmia changes them by less."""
ECTOPIC_SHARE = 0.3
"""Of intervals that leap. An ectopic makes three, so this is about one beat in ten."""
ECTOPIC_BEATS = 120
"""Among which that share is taken."""
ORDER = 0.09
"""The squared correlations of an interval with the next four, summed. Chance gives 0.03."""
EVIDENCE = 1.6
"""The power of a rate's share that is its likelihood in one window. Chosen."""
NOISE_SHARE = 0.008
"""A share that is no evidence: that of each rate in a flat spectrum."""
DRIFT = 0.9
"""How far the rate usually moves from one window to the next. Chosen."""
JUMP = 4e-7
"""The chance of a move to any other rate. Chosen."""
CERTAIN = 0.7
"""The chance that the path lies on its line, below which two lines are in doubt."""
LEAP = 4.0
"""Two windows whose rates differ by more follow different lines."""
LOCKED = 0.75
"""Unrelated waves keep about 0.5 of a common phase through the context, in the best two rows."""
LEAST_FUNDAMENTAL = 0.03
"""Of a harmonic's power: what a monitor's high-pass leaves of it in the slowest breathing."""
HIGH_PASS = 30.0
"""The corner of that filter, which is of the second order."""
REPEATS = 0.15
"""The likeness of slow breathing to itself one breath later. At twice its rate there is none."""
WANDERS = (0.21, 0.235)
"""The log of a vascular wave's depth lies further than these from its mean, and from its value 24 s
later. Chosen, between a band of noise and breaths whose depths vary by 30 %."""
KEEPS_TIME = 0.75
"""The likeness of the turns of a phase over 24 s, which such a band seldom reaches. Chosen."""
CLEAR = 0.3
"""The share of the power at the rate, in plain breathing. Noise seldom reaches it."""
FAINT = 0.1
"""The same, for a window amid plain breathing."""
NOISE_LINE = 0.56
"""The log of the best path through noise, over the power around it."""
CHANCE_LINE = 0.28
"""What chance adds to that in a context of two minutes, one time in twenty."""
SAME_LINE = 0.25
"""Rates within this share of each other are one line to a window of a few breaths."""
UNSHARED = 0.1
"""Of a row's noise, taken to be its own, so that no sum leans on an exact cancellation. Chosen."""
QUIET = 0.75
"""The depth of noise alone, over that beside a line, which uneven breaths add to. Chosen."""
QUIET_IF_IRREGULAR = 1.0
"""The same where the pulse is irregular, and its noise comes in bursts. Chosen."""
SURELY_NOISE = 0.25
"""The part of that noise's power that is taken off a depth. More gave false pauses."""
DUE = (1.4, 2.5)
"""The depth expected of breathing, over that noise, is its usual one within these. Chosen."""
CARRIED = 5.0
"""The most that the seconds on one side add to the log of the odds on breathing. Chosen."""
TELLING = 2.0
"""The power of breathing, over that noise, from which its absence is a pause. Chosen."""
PAUSE_S = 15
"""The shortest pause that is reported: one breath at the slowest rate."""
NEW_POWER = 4.0
"""Over what a rate holds beside plain breathing. Noise exceeds it one time in fifty."""
STOPPED = 0.25
"""Of the patient's own depth. Apnoea is 0.1 of the airflow, but the pleth has more noise."""
