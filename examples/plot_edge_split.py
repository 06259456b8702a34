"""
Choosing the degree: why shuffled folds choose badly
====================================================

Shuffled folds test each point between its neighbours, so they reward a degree high enough to
follow every wiggle. :class:`~sklearn_chebext.EdgeSplit` tests past the edge, which is the job.
The data are US real GDP, from FRED through statsmodels.
"""

import matplotlib.pyplot as plt
import numpy as np
from sklearn.model_selection import KFold
from statsmodels.datasets import macrodata

from sklearn_chebext import ChebyshevExtrapolatorCV, EdgeSplit

data = macrodata.load_pandas().data.query("year < 2004")
X = (data["year"] + (data["quarter"] - 1) / 4).to_numpy()[:, None]
y = data["realgdp"].to_numpy()
past, future = slice(None, -12), slice(-12, None)

_, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
splitters = {"EdgeSplit": EdgeSplit(), "shuffled": KFold(5, shuffle=True, random_state=0)}
for name, cv in splitters.items():
    model = ChebyshevExtrapolatorCV(range(25), cv=cv, out_of_reach="ignore").fit(X[past], y[past])
    error = np.abs(model.predict(X[future]) - y[future]).mean()
    print(f"{name}: degree {model.degree_}, mean error over the next three years {error:,.0f}")
    left.semilogy(np.sqrt(-model.cv_results_["mean_test_score"]), ".-", label=name)
    right.plot(X[-60:], model.predict(X[-60:]), label=f"{name}: degree {model.degree_}")

left.set(xlabel="degree", ylabel="cross-validated error")
right.plot(X[-60:], y[-60:], "k.", label="actual")
right.axvline(X[past].max(), color="0.5", linestyle=":", label="edge of the data")
right.set(xlabel="year", ylabel="billions of 2005 dollars", ylim=(7000, 14000))
left.legend()
right.legend()
plt.show()
