"""Win regression beside WR's pwreg, and on 10,000 patients."""

from timing import isolated, run_r, seconds

import wrframe as wr

PWREG = """
both <- rbind(transform(d, time = death_time, status = death_event),
              transform(d, time = recurrence_time, status = 2)[d$recurrence_event == 1, ])
both <- both[order(both$id, both$time, -both$status), ]
cat(system.time(pwreg(both$id, both$time, both$status,
                      as.matrix(both[c("trt", "age", "node4")])))[["elapsed"]])
"""


def time_large():
    covariates = dict.fromkeys("abcd", 1.3)
    trial = wr.simulate_trial(10_000, covariates=covariates)
    return seconds(
        lambda: trial.wr.win_regression(
            ["death", "hospitalisation"], list(covariates), arm="trt", treated=1
        ),
        1,
    )


def main():
    colon = wr.datasets.load_colon().query("rx != 'Lev'").assign(trt=lambda d: 1 * (d.rx != "Obs"))
    ours = seconds(
        lambda: colon.wr.win_regression(
            ["death", "recurrence"], ["age", "node4"], arm="trt", treated=1
        ).summary(),
        7,
    )
    print(f"the colon trial: {ours * 1e3:.0f} ms")
    if peer := run_r("WR", PWREG, colon):
        print(f"  {peer[0]}: {peer[1][0]:.1f} s, {peer[1][0] / ours:.0f} times as long")
    print("10,000 patients and five terms: {:.1f} s, {:.0f} MB".format(*isolated(time_large)))


if __name__ == "__main__":
    main()
