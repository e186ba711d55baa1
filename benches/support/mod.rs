//! What the benchmarks share.

mod cpu;
#[path = "../../tests/wire/support/loopback.rs"]
#[allow(dead_code, clippy::expect_used, reason = "the tests use all of it")]
pub mod loopback;
mod program;
mod table;

pub use self::cpu::CpuTime;
pub use self::program::Program;
pub use self::table::table;

pub type Result<T> = std::result::Result<T, Box<dyn std::error::Error>>;

/// Runs a benchmark if `cargo bench` asks, and not for `cargo test --all-targets`.
/// It gets the arguments that follow `--`.
pub fn main(benchmark: impl FnOnce(&[String]) -> Result<()>) -> std::process::ExitCode {
    let (asked, arguments): (Vec<_>, Vec<_>) =
        std::env::args().skip(1).partition(|argument| argument == "--bench");
    if !asked.is_empty()
        && let Err(error) = benchmark(&arguments)
    {
        eprintln!("\nerror: {error}");
        return std::process::ExitCode::FAILURE;
    }
    std::process::ExitCode::SUCCESS
}
