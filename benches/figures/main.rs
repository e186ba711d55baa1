//! Every figure of `docs/performance.md`, which has the methods.
//!
//! `cargo bench` takes them all, and `cargo bench -- NAME...` some. The soak runs only by name.

#![expect(clippy::disallowed_methods, reason = "measurements are on the real clock")]

mod calls;
mod directory;
mod large_call;
mod overload;
mod soak;
mod speech;
mod support;

use std::process::ExitCode;

use self::support::{Figure, Result, bare, table};

type Benchmark = (&'static str, fn() -> Result<Vec<Figure>>);

const USUAL: [Benchmark; 6] = [
    ("calls", calls::run),
    ("large-call", large_call::run),
    ("speech", speech::run),
    ("grant", speech::grant::run),
    ("directory", directory::run),
    ("overload", overload::run),
];
const BY_NAME: [Benchmark; 1] = [("soak", soak::run)];
const DESCRIPTORS: u64 = 8192;

fn main() -> ExitCode {
    // `cargo test --all-targets` starts this too, but without the flag.
    let (asked, arguments): (Vec<_>, Vec<_>) =
        std::env::args().skip(1).partition(|argument| argument == "--bench");
    let outcome = match &arguments[..] {
        _ if asked.is_empty() => Ok(()),
        [mode, rest @ ..] if mode == bare::MODE => bare::run(rest),
        names => measure(names),
    };
    outcome
        .inspect_err(|error| eprintln!("\nerror: {error}"))
        .map_or(ExitCode::FAILURE, |()| ExitCode::SUCCESS)
}

/// A benchmark that fails does not keep the others from their figures.
fn measure(names: &[String]) -> Result<()> {
    let all = || USUAL.into_iter().chain(BY_NAME);
    let named = names.iter().map(|name| {
        let known: Vec<_> = all().map(|(name, _)| name).collect();
        all().find(|(own, _)| own == name).ok_or(format!("{name} is none of {}", known.join(", ")))
    });
    let chosen = match names {
        [] => USUAL.to_vec(),
        _ => named.collect::<std::result::Result<_, _>>()?,
    };
    rlimit::increase_nofile_limit(DESCRIPTORS)?;
    let (mut figures, mut failures) = (Vec::new(), Vec::new());
    for (number, (name, run)) in (1..).zip(&chosen) {
        eprint!("[{number}/{}] {name} ", chosen.len());
        match run() {
            Ok(more) => figures.extend(more),
            Err(error) => failures.push(format!("{name}: {error}")),
        }
        eprintln!();
    }
    print!("\n{}", table(&figures));
    if failures.is_empty() { Ok(()) } else { Err(failures.join("\n").into()) }
}
