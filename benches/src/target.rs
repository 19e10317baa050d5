//! Targets, and how the results are held against them.

use crate::record::{Metric, Record, Results, quantile, three_digits};

/// A bound on a subject's figure, or on its ratio to another figure.
#[derive(Clone)]
pub(crate) struct Target {
    subject: &'static str,
    metric: Metric,
    base: Base,
    /// A floor for a rate, and a ceiling for any other metric.
    bound: f64,
}

#[derive(Clone)]
enum Base {
    Nothing,
    BestOf(&'static [&'static str]),
    Own(Metric),
}

/// How a target fared, as the cells of a table.
pub(crate) struct Verdict {
    pub(crate) what: String,
    pub(crate) measured: String,
    pub(crate) wanted: String,
    pub(crate) met: bool,
}

impl Target {
    /// `subject` has at least `times` the rate of the best of `peers`.
    pub(crate) fn faster(
        subject: &'static str,
        times: f64,
        peers: &'static [&'static str],
    ) -> Self {
        Self::at_most(subject, Metric::Rate, times).times_best_of(peers)
    }

    pub(crate) fn at_most(subject: &'static str, metric: Metric, bound: f64) -> Self {
        Self {
            subject,
            metric,
            base: Base::Nothing,
            bound,
        }
    }

    /// Makes the bound a multiple of the same figure of the best of `peers`.
    pub(crate) fn times_best_of(mut self, peers: &'static [&'static str]) -> Self {
        self.base = Base::BestOf(peers);
        self
    }

    /// Makes the bound a multiple of another of the subject's own figures.
    pub(crate) fn times_own(mut self, metric: Metric) -> Self {
        self.base = Base::Own(metric);
        self
    }

    /// `None` unless the subject and all its peers were measured.
    pub(crate) fn judge(&self, row: &str, results: &Results) -> Option<Verdict> {
        let ours = results.get(row, self.subject, self.metric)?;
        let is_rate = self.metric == Metric::Rate;
        let what = if is_rate {
            self.subject.to_owned()
        } else {
            format!("{} {}", self.subject, self.metric.label())
        };
        let (base, name) = match self.base {
            Base::Nothing => {
                return Some(Verdict {
                    what,
                    measured: self.metric.format(ours.median()),
                    wanted: format!("≤ {}", self.metric.format(self.bound)),
                    met: ours.median() <= self.bound,
                });
            }
            Base::Own(metric) => (results.get(row, self.subject, metric)?, metric.label()),
            Base::BestOf(peers) => {
                let peers = peers.iter().map(|peer| results.get(row, peer, self.metric));
                let mut peers: Vec<_> = peers.collect::<Option<_>>()?;
                peers.sort_by(|a, b| a.median().total_cmp(&b.median()));
                let best = *if is_rate { peers.last() } else { peers.first() }?;
                (best, best.subject.as_str())
            }
        };

        let ratios = ratios(ours, base);
        let [low, median, high] = [0.25, 0.5, 0.75].map(|at| quantile(&ratios, at));
        let mut measured = format!("{}×", three_digits(median));
        if ratios.len() > 1 {
            measured += &format!(" ({}–{})", three_digits(low), three_digits(high));
        }
        let (sign, met) = if is_rate {
            ('≥', median >= self.bound)
        } else {
            ('≤', median <= self.bound)
        };
        Some(Verdict {
            what: format!("{what} / {name}"),
            measured,
            wanted: format!("{sign} {}×", self.bound),
            met,
        })
    }
}

/// The ratio in each round. Both sides of one ran moments apart, so slow drift cancels out.
fn ratios(ours: &Record, base: &Record) -> Vec<f64> {
    let rounds = ours.values.iter().zip(&base.values);
    rounds.map(|(ours, base)| ours / base).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_ratio_is_taken_round_by_round_against_the_best_peer() {
        let mut results = Results::new(Vec::new());
        for line in ["us 4 30 8", "slow 1 1 1", "fast 2 10 8"] {
            let line = line.replacen(' ', " Mop/s ", 1).replace(' ', "\t");
            results.add(&format!("row\t{line}")).unwrap();
        }
        let judge = |times, peers| Target::faster("us", times, peers).judge("row", &results);

        let verdict = judge(2.0, &["slow", "fast"]).unwrap();
        assert_eq!(verdict.what, "us / fast");
        assert_eq!(verdict.measured, "2.00× (1.50–2.50)");
        assert!(verdict.met);
        assert!(!judge(2.1, &["slow", "fast"]).unwrap().met);
        assert!(judge(1.0, &["slow", "absent"]).is_none());
    }
}
