//! How results are compared, for the table and the page alike.

/// A throughput. One that failed its check has no ratio, and is nobody's rival.
#[derive(Clone, Copy)]
pub struct Rate(Option<f64>);

impl Rate {
    pub fn new(ops_per_sec: f64, is_verified: bool) -> Self {
        Self(is_verified.then_some(ops_per_sec))
    }

    pub fn best(rates: impl Iterator<Item = Self>) -> Self {
        Self(rates.filter_map(|rate| rate.0).reduce(f64::max))
    }

    pub fn over(self, rival: Self) -> Option<f64> {
        Some(self.0? / rival.0?)
    }
}

pub fn geometric_mean(ratios: &[f64]) -> f64 {
    (ratios.iter().map(|ratio| ratio.ln()).sum::<f64>() / ratios.len() as f64).exp()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_failed_result_counts_on_neither_side() {
        let [slow, fast, failed] = [(2.0, true), (4.0, true), (9.0, false)]
            .map(|(rate, is_verified)| Rate::new(rate, is_verified));
        let best = Rate::best([slow, failed, fast].into_iter());
        assert_eq!(slow.over(best), Some(0.5));
        assert_eq!((failed.over(best), slow.over(failed)), (None, None));
    }
}
