//! The `mcpttd` command.

mod call;
mod capture;
mod demo;
mod generate;
mod init;
mod logging;
mod run;

use std::error::Error;
use std::io::Write;
use std::path::PathBuf;
use std::process::ExitCode;

use clap::{Parser, Subcommand};

use self::logging::LogFormat;
use crate::config::Config;

type Outcome = Result<(), Box<dyn Error>>;

/// A mission-critical push-to-talk (MCPTT) server for test labs.
#[derive(Debug, Parser)]
#[command(name = "mcpttd", version, after_help = AFTER_HELP)]
struct Arguments {
    /// How the log on standard error is written.
    #[arg(long, global = true, value_enum, default_value_t, value_name = "FORMAT")]
    log_format: LogFormat,

    #[command(subcommand)]
    command: Command,
}

const AFTER_HELP: &str = "\
Environment:
  MCPTTD__SIP__LISTEN and its like  Override a key of the configuration
  RUST_LOG                          info by default; debug shows whole SIP messages";

#[derive(Debug, Subcommand)]
enum Command {
    /// Start a server and three clients on loopback, play a call, and draw its messages.
    Demo {
        /// Leave the server running afterwards, with its console.
        #[arg(long)]
        keep: bool,
    },
    /// Serve until SIGTERM or SIGINT.
    Run {
        /// TOML files, XML group documents or folders of them, merged in order. Without any, the built-in example.
        #[arg(value_name = "PATH")]
        paths: Vec<PathBuf>,
        /// Record all SIP and floor control in this file, for Wireshark. It is overwritten.
        #[arg(long, value_name = "FILE")]
        pcap: Option<PathBuf>,
    },
    /// Be a client: call a group or a user, or wait for calls and answer them.
    Call(Box<call::Options>),
    /// Validate a configuration, and print it with every default filled in.
    Check {
        /// TOML files, XML group documents or folders of them, merged in order. Without any, the built-in example.
        #[arg(value_name = "PATH")]
        paths: Vec<PathBuf>,
    },
    /// Write the annotated example configuration. No file is overwritten.
    Init {
        /// The folder to write into. It is made if it is missing.
        #[arg(value_name = "DIR", default_value = ".")]
        folder: PathBuf,
    },
    /// Write the man pages, and the completions for bash, fish and zsh.
    Generate {
        /// The folder to write into. It is made if it is missing.
        #[arg(value_name = "DIR")]
        folder: PathBuf,
    },
}

/// The command line, or a file that it names, is wrong in a way that its parser cannot see.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
struct WrongUsage(String);

/// Runs the command line. The exit status is 0 for success, 1 for failure and 2 for wrong usage.
pub fn main() -> ExitCode {
    let Arguments { log_format, command } = Arguments::parse();
    let outcome = match command {
        Command::Run { paths, pcap } => run::run(&paths, pcap.as_deref(), log_format),
        Command::Demo { keep } => demo::demo(keep),
        Command::Call(options) => call::call(&options, log_format),
        Command::Check { paths } => check(&paths),
        Command::Init { folder } => init::init(&folder),
        Command::Generate { folder } => generate::generate(&folder),
    };
    match outcome {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            error.to_string().lines().for_each(|line| complain("error", line));
            if error.is::<WrongUsage>() { ExitCode::from(2) } else { ExitCode::FAILURE }
        }
    }
}

fn check(paths: &[PathBuf]) -> Outcome {
    let config = Config::load(paths)?;
    crate::server::credentials(&config)?;
    config.warnings().iter().for_each(|warning| complain("warning", warning));
    print(&config.to_toml())
}

/// Writes to standard output. A reader that has gone, as `head` does, is no failure.
fn print(text: &str) -> Outcome {
    let mut out = std::io::stdout().lock();
    match out.write_all(text.as_bytes()).and_then(|()| out.flush()) {
        Err(error) if error.kind() != std::io::ErrorKind::BrokenPipe => {
            Err(format!("cannot write to standard output: {error}").into())
        }
        _ => Ok(()),
    }
}

fn complain(kind: &str, text: &str) {
    let _ = writeln!(std::io::stderr(), "{kind}: {text}");
}
