//! Benchmarks the manycore crates beside the crates that people use today.

fn main() -> std::process::ExitCode {
    harness_core::main(bench_harness::SUITES)
}
