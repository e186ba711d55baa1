//! The log on standard error. A thread of its own writes it, so a slow reader holds up no call.

mod plain;

use std::io::{self, IsTerminal, Write};
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use clap::ValueEnum;
use tracing::level_filters::LevelFilter;
use tracing_subscriber::EnvFilter;

use self::plain::Plain;

/// How many bytes may wait to be written. Lines past that are dropped, and the log says how many.
const BACKLOG: usize = 16 * 1024 * 1024;
/// The writer rests this long after each write, so that a busy server makes few system calls for it.
const REST: Duration = Duration::from_millis(10);
/// It rests this long after a write of more than [`MUCH`] bytes, which nobody reads as they come.
const LONG_REST: Duration = Duration::from_millis(100);
const MUCH: usize = 8 * 1024;
/// How long the end of the process waits for the rest of the log.
const FLUSH_GRACE: Duration = Duration::from_millis(500);

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, ValueEnum)]
pub(super) enum LogFormat {
    /// One line of text for each event.
    #[default]
    Text,
    /// One JSON object for each event.
    Json,
}

#[derive(Default)]
struct Sink {
    backlog: Mutex<Backlog>,
    changed: Condvar,
}

#[derive(Default)]
struct Backlog {
    bytes: Vec<u8>,
    dropped: u64,
    /// The writer has written all and waits for more.
    is_idle: bool,
}

/// Writes the rest of the log when it is dropped.
pub(super) struct Log(Arc<Sink>);

pub(super) fn start(format: LogFormat) -> io::Result<Log> {
    let sink = Arc::new(Sink::default());
    let writer = sink.clone();
    std::thread::Builder::new().name("log".to_owned()).spawn(move || writer.write_for_ever())?;
    let filter =
        EnvFilter::builder().with_default_directive(LevelFilter::INFO.into()).from_env_lossy();
    let builder = tracing_subscriber::fmt()
        .with_env_filter(filter)
        .with_target(false)
        .with_writer(sink.clone());
    match format {
        LogFormat::Text if io::stderr().is_terminal() && std::env::var_os("NO_COLOR").is_none() => {
            builder.with_ansi(true).init()
        }
        LogFormat::Text => builder.with_ansi(false).map_event_format(Plain).init(),
        LogFormat::Json => builder.json().flatten_event(true).with_span_list(false).init(),
    }
    Ok(Log(sink))
}

impl Sink {
    fn lock(&self) -> MutexGuard<'_, Backlog> {
        self.backlog.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn write_for_ever(&self) {
        let mut bytes = Vec::new();
        loop {
            let mut backlog = self.lock();
            if backlog.bytes.is_empty() {
                backlog.is_idle = true;
                self.changed.notify_all();
                backlog = self
                    .changed
                    .wait_while(backlog, |backlog| backlog.is_idle)
                    .unwrap_or_else(PoisonError::into_inner);
            }
            std::mem::swap(&mut bytes, &mut backlog.bytes);
            let dropped = std::mem::take(&mut backlog.dropped);
            drop(backlog);
            let _ = io::stderr().write_all(&bytes);
            let rest = if bytes.len() > MUCH { LONG_REST } else { REST };
            bytes.clear();
            if dropped > 0 {
                tracing::warn!(
                    dropped,
                    "log lines were dropped, because standard error is read too slowly"
                );
            }
            std::thread::sleep(rest);
        }
    }
}

/// Each write is one whole line.
impl Write for &Sink {
    fn write(&mut self, line: &[u8]) -> io::Result<usize> {
        let mut backlog = self.lock();
        if backlog.bytes.len() + line.len() > BACKLOG {
            backlog.dropped += 1;
        } else {
            backlog.bytes.extend_from_slice(line);
        }
        if std::mem::take(&mut backlog.is_idle) {
            self.changed.notify_all();
        }
        Ok(line.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl Drop for Log {
    fn drop(&mut self) {
        let _ = self
            .0
            .changed
            .wait_timeout_while(self.0.lock(), FLUSH_GRACE, |backlog| !backlog.is_idle);
    }
}
