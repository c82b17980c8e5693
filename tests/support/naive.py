"""Slow transcriptions of the definitions, with a row for each person and event time."""

import numpy as np
from scipy import sparse


def aalen_johansen(time, event, times, cause, entry=None, weight=None):
    time = np.asarray(time)
    event = np.asarray(event)
    entry = np.full(len(time), -1.0) if entry is None else np.asarray(entry)
    weight = np.ones(len(time)) if weight is None else np.asarray(weight)
    survival = 1.0
    incidence = np.zeros(len(times))
    for t in np.unique(time[(event > 0) & (weight > 0)]):
        at_risk = weight[(entry < t) & (t <= time)].sum()
        incidence[np.asarray(times) >= t] += (
            survival * weight[(time == t) & (event == cause)].sum() / at_risk
        )
        survival *= 1 - weight[(time == t) & (event > 0)].sum() / at_risk
    return incidence


def observation_weight(t, entry, time, event, weight, events_first):
    """G(t-) H(t) within one censoring group."""
    value = 1.0
    for u in np.unique(time[(event == 0) & (time < t)]):
        at_risk = (entry < u) & (u <= time) & ~(events_first & (time == u) & (event > 0))
        value *= 1 - weight[(time == u) & (event == 0)].sum() / weight[at_risk].sum()
    for u in np.unique(entry[entry >= t]):
        value *= 1 - weight[entry == u].sum() / weight[(entry <= u) & (u < time)].sum()
    return value


def grouped_hazard(time, lost, through, Z, weight, group):
    """The complementary log-log regression of being lost, on a row for each person and time.

    ``through`` marks those who get through the losses at their own time. Returns a function that
    gives each row's chance of getting through all times from ``start`` up to but not ``end``.
    """
    steps = sorted(set(zip(group[lost], time[lost], strict=True)))
    records = []
    for at, (label, u) in enumerate(steps):
        rows = np.flatnonzero((group == label) & ((time > u) | ((time == u) & (lost | through))))
        gone = lost[rows] & (time[rows] == u)
        records += [] if gone.all() else [(rows, np.full(len(rows), at), gone)]
    row, step, gone = (np.concatenate(part) for part in zip(*records, strict=True))
    fitted, step = np.unique(step, return_inverse=True)
    design = sparse.hstack([Z[row], sparse.eye(len(fitted), format="csr")[step]]).tocsr()
    theta = np.r_[np.zeros(Z.shape[1]), np.log(np.bincount(step, gone) / np.bincount(step))]
    for _ in range(100):
        z = np.exp(design @ theta)
        score = np.where(gone, z / np.expm1(z), -z)
        curvature = np.where(gone, score * (z + score - 1), z)
        information = (design.T @ sparse.diags(weight[row] * curvature) @ design).toarray()
        move = np.linalg.solve(information, design.T @ (weight[row] * score))
        theta += move / max(1, np.abs(move).max())
        if np.abs(move).max() < 1e-12:
            break
    jumps = np.full(len(steps), 1e100)
    jumps[fitted] = np.exp(theta[Z.shape[1] :])
    labels, times = (np.array(own) for own in zip(*steps, strict=True))

    def uncensored(start, end):
        start, end = (np.broadcast_to(own, len(time))[:, None] for own in (start, end))
        passed = (labels == group[:, None]) & (start <= times) & (times < end)
        return np.exp(-np.exp(Z @ theta[: Z.shape[1]]) * (passed @ jumps))

    return uncensored


def partial_likelihood(data, covariates, efron=False, censoring_ties=None, kept=None):
    """The log likelihood of cause 1 as a function of the coefficients.

    ``data`` has entry, time, event, weight, stratum, group and offset. ``covariates`` gives the
    design at a time. Without ``censoring_ties`` the hazard is cause-specific, unless ``kept``
    gives each row's weight at a time after a competing event.
    """
    entry, time, event, weight, stratum, group, offset = (
        data[name].to_numpy()
        for name in ("entry", "time", "event", "weight", "stratum", "group", "offset")
    )
    known = {}

    def observed(t, label):
        if (t, label) not in known:
            own = [column[group == label] for column in (entry, time, event, weight)]
            known[t, label] = observation_weight(t, *own, censoring_ties == "survival")
        return known[t, label]

    risk_sets = []
    for s, t in set(zip(stratum[event == 1], time[event == 1], strict=True)):
        share = ((entry < t) & (t <= time)).astype(float)
        if censoring_ties:
            for row in np.flatnonzero((event > 1) & (time < t)):
                share[row] = observed(t, group[row]) / observed(time[row], group[row])
        elif kept:
            share = np.where((event > 1) & (time < t), kept(t), share)
        cases = (event == 1) & (time == t) & (stratum == s)
        risk_sets.append((covariates(t), weight * share * (stratum == s), cases))

    def log_likelihood(beta):
        total = 0.0
        for X, at_risk, cases in risk_sets:
            predictor = X @ beta + offset
            risk = at_risk * np.exp(predictor)
            count = cases.sum()
            turns = risk.sum() - efron * np.arange(count) / count * risk[cases].sum()
            total += weight[cases] @ predictor[cases] - weight[cases].mean() * np.log(turns).sum()
        return total

    return log_likelihood


def gradient(function, at):
    """By complex steps, which lose no digits."""
    return np.array([function(at + 1e-30j * unit).imag / 1e-30 for unit in np.eye(len(at))])


def nudged_influence(estimate, weight, cluster=None, step=1e-5):
    """How ``estimate(weight)`` changes as the weights of each cluster, or row, grow in turn."""
    cluster = np.arange(len(weight)) if cluster is None else np.asarray(cluster)
    weight = np.asarray(weight, dtype=float)
    changes = []
    for label in np.unique(cluster):
        nudge = step * weight * (cluster == label)
        changes.append((estimate(weight + nudge) - estimate(weight - nudge)) / (2 * step))
    return np.array(changes)


def nudged_std_error(estimate, weight, cluster=None):
    return np.sqrt((nudged_influence(estimate, weight, cluster) ** 2).sum(axis=0))


def cox_risks(model, X, times, product_limit=False, start=-1.0, stratum="all"):
    """Survival and each incidence, of shape (1 + causes, rows, times), one event time at a time."""
    table = model.baseline().query("stratum == @stratum and time > @start")
    jumps = table.pivot(index="time", columns="cause", values="hazard").fillna(0)
    relative = np.exp(np.asarray(X) @ model.coef_.T).T
    state = np.zeros((1 + len(relative), relative.shape[1]))
    state[0] = 1
    result = np.repeat(state[:, :, None], len(times), axis=2)
    for t, jump in zip(jumps.index, jumps[list(model.causes_)].to_numpy(), strict=True):
        hazards = relative * jump[:, None]
        total = hazards.sum(axis=0)
        leaving = state[0] * (np.minimum(total, 1) if product_limit else -np.expm1(-total))
        state[1:] += leaving * hazards / total
        state[0] -= leaving
        result[:, :, np.asarray(times) >= t] = state[:, :, None]
    return result
