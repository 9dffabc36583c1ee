//! How results are compared, for the table and the page alike.

/// A throughput. One that failed its check has no ratio, and is nobody's rival. One that stalled
/// gave no wrong answer, and counts as the tiny rate that it is.
#[derive(Clone, Copy)]
pub struct Rate(Option<f64>);

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Standing {
    Verified,
    Stalled,
    Failed,
}

impl Standing {
    pub fn of(is_verified: bool, is_stalled: bool) -> Self {
        match (is_verified, is_stalled) {
            (_, true) => Self::Stalled,
            (true, false) => Self::Verified,
            (false, false) => Self::Failed,
        }
    }

    pub fn label(self) -> &'static str {
        match self {
            Self::Verified => "verified",
            Self::Stalled => "NO PROGRESS",
            Self::Failed => "FAILED",
        }
    }
}

impl Rate {
    pub fn new(ops_per_sec: f64, standing: Standing) -> Self {
        Self((standing != Standing::Failed).then_some(ops_per_sec))
    }

    pub fn best(rates: impl Iterator<Item = Self>) -> Self {
        Self(rates.filter_map(|rate| rate.0).reduce(f64::max))
    }

    pub fn over(self, rival: Self) -> Option<f64> {
        Some(self.0? / rival.0?)
    }
}

/// Two decimals, or two digits where those would show a collapse as zero.
pub fn show_ratio(ratio: f64) -> String {
    match ratio {
        ..1e-4 | 1e5.. => format!("{ratio:.1e}"),
        ..0.0995 => format!("{ratio:.*}", (1.0 - ratio.log10().floor()) as usize),
        _ => format!("{ratio:.2}"),
    }
}

pub fn geometric_mean(ratios: &[f64]) -> f64 {
    (ratios.iter().map(|ratio| ratio.ln()).sum::<f64>() / ratios.len() as f64).exp()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_small_ratio_keeps_its_digits() {
        let shown = [1.5, 0.031, 0.0012, 3e-9].map(show_ratio);
        assert_eq!(shown, ["1.50", "0.031", "0.0012", "3.0e-9"]);
    }

    #[test]
    fn a_failed_result_counts_on_neither_side() {
        let [slow, fast, failed] = [(2.0, true), (4.0, true), (9.0, false)]
            .map(|(rate, is_verified)| Rate::new(rate, Standing::of(is_verified, false)));
        let best = Rate::best([slow, failed, fast].into_iter());
        assert_eq!(slow.over(best), Some(0.5));
        assert_eq!((failed.over(best), slow.over(failed)), (None, None));
    }
}
