//! Results arranged for showing: by run of an experiment, case and contender.

use std::collections::{BTreeMap, BTreeSet};

use indexmap::IndexMap;

use super::saved::Saved;
use crate::contender::Role;
use crate::experiment::Experiment;
use crate::ratio::{Rate, geometric_mean};
use crate::suites;

/// One run of one experiment. Ratios are taken only within it.
pub(super) struct Study {
    pub(super) suite: String,
    pub(super) experiment: String,
    pub(super) setting: String,
    pub(super) cases: IndexMap<String, Case>,
}

/// For each contender, its results by thread count.
#[derive(Default)]
pub(super) struct Case(pub(super) IndexMap<String, BTreeMap<u32, Saved>>);

impl Study {
    /// A result that is there already begins another run.
    pub(super) fn group(results: Vec<Saved>) -> Vec<Self> {
        let (mut studies, mut latest) = (Vec::<Self>::new(), BTreeMap::new());
        for result in results {
            let key = (
                result.suite.clone(),
                result.experiment.clone(),
                result.setting(),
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
                let (suite, experiment, setting) = key.clone();
                studies.push(Self {
                    suite,
                    experiment,
                    setting,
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

    pub(super) fn description(&self) -> Option<&'static Experiment> {
        let suite = suites::ALL.iter().find(|suite| suite.name == self.suite)?;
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

    /// By thread count, our first contender against the best rival: geometric means over the cases.
    pub(super) fn mean_ratios(&self) -> BTreeMap<u32, f64> {
        let (mut ratios, rivals) = (BTreeMap::<_, Vec<_>>::new(), self.rivals());
        for case in self.cases.values() {
            let ours = case
                .0
                .values()
                .find(|results| results.values().all(|result| result.role == Role::Ours));
            for result in ours.into_iter().flat_map(BTreeMap::values) {
                ratios
                    .entry(result.threads)
                    .or_default()
                    .extend(case.ratio(result, rivals));
            }
        }
        ratios.retain(|_, ratios| !ratios.is_empty());
        ratios
            .into_iter()
            .map(|(threads, ratios)| (threads, geometric_mean(&ratios)))
            .collect()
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

    /// To the best of `rivals` at the same thread count.
    pub(super) fn ratio(&self, result: &Saved, rivals: Role) -> Option<f64> {
        let others = self
            .0
            .values()
            .filter_map(|results| results.get(&result.threads));
        let rate = |result: &Saved| Rate::new(result.ops_per_sec, result.verified);
        let rates = others.filter(|other| other.role == rivals).map(rate);
        rate(result).over(Rate::best(rates))
    }
}
