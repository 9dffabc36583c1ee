//! Results arranged for showing: by run of an experiment, case and contender.

use std::collections::{BTreeMap, BTreeSet};

use indexmap::{IndexMap, IndexSet};

use super::saved::Saved;
use crate::contender::Role;
use crate::experiment::{Experiment, Suites};
use crate::ratio::{Standing, geometric_mean};

/// One run of one experiment. Ratios are taken only within it.
pub(super) struct Study {
    pub(super) suite: String,
    pub(super) experiment: String,
    pub(super) setting: String,
    /// Results that were saved by release 0.1 have none.
    pub(super) run: Option<String>,
    pub(super) cases: IndexMap<String, Case>,
}

/// For each contender, its results by thread count.
#[derive(Default)]
pub(super) struct Case(pub(super) IndexMap<String, BTreeMap<u32, Saved>>);

impl Study {
    /// Runs differ in their identity. Where they have none, a result that is there already begins another.
    pub(super) fn group(results: Vec<Saved>) -> Vec<Self> {
        let (mut studies, mut latest) = (Vec::<Self>::new(), BTreeMap::new());
        for result in results {
            let key = (
                result.suite.clone(),
                result.experiment.clone(),
                result.setting(),
                result.run.clone(),
            );
            let is_taken = |&place: &usize| {
                studies[place]
                    .cases
                    .get(&result.case)
                    .and_then(|case| case.0.get(&result.contender)?.get(&result.threads))
                    .is_some()
            };
            let place = latest
                .get(&key)
                .copied()
                .filter(|place| !is_taken(place))
                .unwrap_or(studies.len());
            if place == studies.len() {
                let (suite, experiment, setting, run) = key.clone();
                studies.push(Self {
                    suite,
                    experiment,
                    setting,
                    run,
                    cases: IndexMap::new(),
                });
                latest.insert(key, place);
            }
            let case = studies[place].cases.entry(result.case.clone()).or_default();
            case.0
                .entry(result.contender.clone())
                .or_default()
                .insert(result.threads, result);
        }
        studies
    }

    pub(super) fn title(&self) -> String {
        format!("{} {}", self.suite, self.experiment)
    }

    pub(super) fn description(&self, suites: Suites) -> Option<&'static Experiment> {
        let suite = suites.iter().find(|suite| suite.name == self.suite)?;
        suite
            .experiments
            .iter()
            .find(|experiment| experiment.name == self.experiment)
    }

    /// Whom ratios are to: the peers, or the baselines if it has none.
    pub(super) fn rivals(&self) -> Role {
        let mut results = self.cases.values().flat_map(Case::results);
        if results.any(|result| result.role == Role::Peer) {
            Role::Peer
        } else {
            Role::Baseline
        }
    }

    /// Our contenders, the main one first.
    pub(super) fn ours(&self) -> IndexSet<&str> {
        let results = self.cases.values().flat_map(Case::results);
        let ours = results.filter(|result| result.role == Role::Ours);
        ours.map(|result| result.contender.as_str()).collect()
    }

    /// By thread count, a contender against the best rival: geometric means over the cases.
    pub(super) fn mean_ratios(&self, contender: &str) -> BTreeMap<u32, f64> {
        let (mut ratios, rivals) = (BTreeMap::<_, Vec<_>>::new(), self.rivals());
        for case in self.cases.values() {
            for result in case.0.get(contender).into_iter().flat_map(BTreeMap::values) {
                let ratio = case.ratio(result, rivals);
                ratios.entry(result.threads).or_default().extend(ratio);
            }
        }
        ratios.retain(|_, ratios| !ratios.is_empty());
        ratios
            .into_iter()
            .map(|(threads, ratios)| (threads, geometric_mean(&ratios)))
            .collect()
    }

    /// The mean ratios of our main contender.
    pub(super) fn headline(&self) -> BTreeMap<u32, f64> {
        let main = self.ours().first().copied();
        main.map(|main| self.mean_ratios(main)).unwrap_or_default()
    }
}

impl Case {
    pub(super) fn results(&self) -> impl Iterator<Item = &Saved> {
        self.0.values().flat_map(BTreeMap::values)
    }

    pub(super) fn thread_counts(&self) -> Vec<u32> {
        BTreeSet::from_iter(self.results().map(|result| result.threads))
            .into_iter()
            .collect()
    }

    /// The fastest of `rivals` that did not fail its check.
    pub(super) fn best(&self, rivals: Role, threads: u32) -> Option<&Saved> {
        let at_threads = self.0.values().filter_map(|results| results.get(&threads));
        at_threads
            .filter(|other| other.role == rivals && other.standing() != Standing::Failed)
            .max_by(|a, b| a.ops_per_sec.total_cmp(&b.ops_per_sec))
    }

    /// To the best of `rivals` at the same thread count.
    pub(super) fn ratio(&self, result: &Saved, rivals: Role) -> Option<f64> {
        result
            .rate()
            .over(self.best(rivals, result.threads)?.rate())
    }
}
