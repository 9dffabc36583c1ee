//! The page. The template macro escapes all text; only charts and the style sheet go in as they are.

use maud::{DOCTYPE, Markup, PreEscaped, html};
use plotters::style::RGBColor;

use super::chart::{self, Across, Point, Spread};
use super::saved::Saved;
use super::study::{Case, Study};
use crate::contender::{Metric, Moment, Role};
use crate::experiment::Suites;
use crate::output::{ran_side_by_side, three_digits};
use crate::ratio::{Standing, show_ratio};

pub(super) fn render(studies: &[Study], suites: Suites) -> String {
    let page = html! {
        (DOCTYPE)
        html lang="en" {
            head {
                meta charset="utf-8";
                meta name="viewport" content="width=device-width, initial-scale=1";
                title { "manycore benchmarks" }
                style { (PreEscaped(include_str!("page.css"))) }
            }
            body {
                h1 { "manycore benchmarks" }
                p { "Points are medians, and their bars reach the slowest and the fastest repeat. Ratios are to the best peer of the same case and thread count, or to the best baseline where there is no peer. Summaries are geometric means over the cases." }
                @if studies.iter().any(|study| !study.headline().is_empty()) {
                    figure.overview { (PreEscaped(chart::overview(studies))) }
                }
                nav { @for (number, study) in studies.iter().enumerate() { a href={ "#run-" (number) } { (study.title()) } } }
                @for (number, study) in studies.iter().enumerate() { (section(number, study, suites)) }
            }
        }
    };
    page.into_string()
}

fn section(number: usize, study: &Study, suites: Suites) -> Markup {
    let rivals = study.rivals();
    html! {
        section id={ "run-" (number) } {
            h2 { (study.title()) }
            @if let Some(experiment) = study.description(suites) {
                p { "Measures: " (experiment.summary) "." @if let Some(figure) = experiment.repeats { " Repeats the paper's " (figure) "." } }
            }
            p.aside { (study.setting) @if let Some(run) = &study.run { ", run " (run) } }
            @for ours in study.ours() {
                @let means = study.mean_ratios(ours);
                @if !means.is_empty() {
                    p { (ours) ": " @for (threads, ratio) in means {
                        strong { (show_ratio(ratio)) "×" } " the best " (<&str>::from(rivals)) " at " (threads) " thread(s). "
                    } }
                }
            }
            div.cases { @for (name, case) in &study.cases { article { h3 { (name) } (charts(case)) (table(case, rivals)) } } }
        }
    }
}

fn charts(case: &Case) -> Markup {
    let counts = case.thread_counts();
    let by_threads = |unit, point: fn(&Saved) -> Option<(f64, Spread)>| {
        let place = |result: &Saved| {
            point(result).map(|(y, spread)| Point {
                x: counts.partition_point(|&count| count < result.threads) as f64,
                y,
                spread,
            })
        };
        let lines = Vec::from_iter(
            case.0
                .values()
                .map(|results| results.values().filter_map(place).collect()),
        );
        PreEscaped(chart::lines(&lines, &Across::Threads(&counts), unit))
    };
    let over_time = |threads, unit, height: fn(&Moment) -> f64| {
        let point = |moment: &Moment| Point {
            x: moment.at_ms,
            y: height(moment),
            spread: None,
        };
        let lines = case.0.values().map(|results| {
            results
                .get(&threads)
                .into_iter()
                .flat_map(|result| &result.series)
                .map(point)
                .collect()
        });
        PreEscaped(chart::lines(
            &Vec::from_iter(lines),
            &Across::Milliseconds,
            unit,
        ))
    };
    let has_series = |threads: &&u32| {
        case.results()
            .any(|result| result.threads == **threads && !result.series.is_empty())
    };
    html! {
        figure { (by_threads("Mops/s", |result| Some((result.ops_per_sec / 1e6, Some((result.min / 1e6, result.max / 1e6)))))) }
        @if case.results().any(|result| result.metric(Metric::AbortRatio) > Some(0.0)) {
            figure { (by_threads("abort ratio", |result| Some((result.metric(Metric::AbortRatio)?, None)))) }
        }
        @for &threads in counts.iter().filter(has_series) {
            figure {
                figcaption { "Over time, at " (threads) " thread(s)" }
                (over_time(threads, "Mops/s", |moment| moment.ops_per_sec / 1e6))
                (over_time(threads, "abort ratio", |moment| moment.abort_ratio))
            }
        }
    }
}

fn table(case: &Case, rivals: Role) -> Markup {
    let counts = case.thread_counts();
    let took_turns = |&threads: &u32| {
        case.results().find(|result| {
            result.threads == threads && !ran_side_by_side(result.parallelism, threads as usize)
        })
    };
    html! {
        div.scroll { table {
            tr { th { "Mops/s" } @for threads in &counts { th { (threads) " thr." } } }
            @for (number, (contender, results)) in case.0.iter().enumerate() {
                @let RGBColor(red, green, blue) = chart::colour(number);
                tr {
                    th {
                        span.key style={ "background:rgb(" (red) "," (green) "," (blue) ")" } {} (contender)
                        @if let Some(result) = results.values().next() {
                            " " span.aside { (<&str>::from(result.role)) }
                            @if let Some(caveat) = &result.caveat { div.aside.caveat { (caveat) } }
                        }
                    }
                    @for threads in &counts { td { @if let Some(result) = results.get(threads) { (cell(result, case.ratio(result, rivals))) } } }
                }
            }
        } }
        @for result in counts.iter().filter_map(took_turns) {
            p.warning { (result.threads) " thread(s) did not all run side by side: parallelism " (format!("{:.2}", result.parallelism)) "." }
        }
    }
}

fn cell(result: &Saved, ratio: Option<f64>) -> Markup {
    let metrics = Metric::ALL
        .into_iter()
        .filter(|&metric| metric != Metric::AbortRatio)
        .map(<&str>::from);
    // Where fairness or growth is the subject, the tail matters as much as the median.
    let has_tail = [Metric::Spread, Metric::BytesPerEntry]
        .iter()
        .any(|&metric| result.metric(metric).is_some());
    html! {
        (three_digits(result.ops_per_sec / 1e6))
        @if let Some(ratio) = ratio { " " span.aside { (show_ratio(ratio)) "×" } }
        @if result.standing() != Standing::Verified { " " strong.warning { (result.standing().label()) } }
        @for field in metrics.chain(has_tail.then_some("p99_ns")) {
            @if let Some(value) = result.number(field) { div.aside { (field) " " (three_digits(value)) } }
        }
    }
}
