"""oxbatch's own estimator of saturation and pulse rate. `pipeline` is the place to start.

| Module | Job |
|---|---|
| `tuning` | Every tuning constant, with its unit and its reason |
| `detection`, `cycles`, `counting` | Beats first: find, judge and count them |
| `continuity` | Tell the pulse from a larger source |
| `disturbed`, `scene`, `motion`, `rate`, `harmonics` | Spectra, where the beats are not plain |
| `pulse` | Count or spectra, for each second |
| `smoother` | One smoother for the evidence of both |

The *ratio* is the ratio of ratios. It is carried as the *angle* ``arctan(ratio)``, which treats
the two channels alike. Signals rise with blood volume, and the first channel is the infrared.
"""

from .pipeline import Estimate as Estimate
from .pipeline import Light as Light
from .pipeline import estimate as estimate
from .smoother import Smoothed as Smoothed
