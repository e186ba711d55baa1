//! The text log without colours, at less cost than `tracing_subscriber`'s formatter.

use std::cell::RefCell;
use std::fmt::{self, Write};
use std::time::{SystemTime, UNIX_EPOCH};

use tracing::field::{Field, Visit};
use tracing::{Event, Level, Subscriber};
use tracing_subscriber::fmt::format::{Format, Writer};
use tracing_subscriber::fmt::{FmtContext, FormatEvent, FormatFields};
use tracing_subscriber::registry::LookupSpan;

use crate::sip::syntax::{holds_for_all, needs_no_escape};
use crate::sip::text::put;

/// Writes what the formatter inside would. It leaves to that one the rare line with a span, an
/// error's sources, or a character that may need an escape.
pub(super) struct Plain(pub Format);

impl<S, N> FormatEvent<S, N> for Plain
where
    S: Subscriber + for<'a> LookupSpan<'a>,
    N: for<'a> FormatFields<'a> + 'static,
{
    #[expect(clippy::disallowed_methods, reason = "the log tells the real time")]
    fn format_event(
        &self,
        cx: &FmtContext<'_, S, N>,
        mut writer: Writer<'_>,
        event: &Event<'_>,
    ) -> fmt::Result {
        let mut line = Line { text: String::with_capacity(256), is_rare: false };
        write_time(&mut line.text, SystemTime::now());
        let level = *event.metadata().level();
        let padding = if matches!(level, Level::INFO | Level::WARN) { "  " } else { " " };
        put!(&mut line.text, padding, level.as_str());
        event.record(&mut line);
        if line.is_rare || !is_printable(&line.text) || cx.parent_span().is_some() {
            return self.0.format_event(cx, writer, event);
        }
        line.text.push('\n');
        writer.write_str(&line.text)
    }
}

/// As RFC 3339 has it, to the microsecond. The part up to the second is worked out once a second.
fn write_time(out: &mut String, time: SystemTime) {
    thread_local! {
        static SECOND: RefCell<(Option<u64>, String)> = const { RefCell::new((None, String::new())) };
    }
    let since = time.duration_since(UNIX_EPOCH).unwrap_or_default();
    SECOND.with_borrow_mut(|(second, text)| {
        if second.replace(since.as_secs()) != Some(since.as_secs()) {
            *text = humantime::format_rfc3339_seconds(UNIX_EPOCH + since).to_string();
            text.pop();
        }
        let mut digits = itoa::Buffer::new();
        put!(out, text.as_str(), ".", &digits.format(1_000_000 + since.subsec_micros())[1..], "Z");
    });
}

fn is_printable(text: &str) -> bool {
    holds_for_all(text.bytes(), |byte| matches!(byte, b' '..=b'~'))
}

struct Line {
    text: String,
    is_rare: bool,
}

impl Visit for Line {
    fn record_debug(&mut self, field: &Field, value: &dyn fmt::Debug) {
        match field.name() {
            "message" => put!(&mut self.text, " "),
            // These come from a library that uses the `log` crate.
            name if name.starts_with("log.") => self.is_rare = true,
            name => put!(&mut self.text, " ", name, "="),
        }
        self.is_rare |= write!(self.text, "{value:?}").is_err();
    }

    fn record_str(&mut self, field: &Field, value: &str) {
        match field.name() {
            "message" => put!(&mut self.text, " ", value),
            name if needs_no_escape(value) && !name.starts_with("log.") => {
                put!(&mut self.text, " ", name, "=\"", value, "\"")
            }
            _ => self.record_debug(field, &value),
        }
    }

    fn record_error(&mut self, _: &Field, _: &(dyn std::error::Error + 'static)) {
        self.is_rare = true;
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use proptest::prelude::*;

    use super::*;
    use crate::cli::logging::Sink;

    fn log(text: &str) {
        tracing::info!(shown = %text, quoted = text, count = 3, absent = None::<u8>, "{text}");
        tracing::error!(error = &std::io::Error::other(text) as &dyn std::error::Error, "failed");
        tracing::error!(flag = true);
        tracing::warn_span!("request", user = text).in_scope(|| tracing::warn!("refused"));
    }

    /// With each digit as 0, since the times differ.
    fn written(sink: &Sink) -> String {
        String::from_utf8_lossy(&sink.lock().bytes).replace(|c: char| c.is_ascii_digit(), "0")
    }

    proptest! {
        #[test]
        fn times_are_those_of_humantime(start in 0..1u64 << 52, steps in [0..2_000_000u64, 0..9u64]) {
            for micros in [start, start + steps[0], start + steps[1]] {
                let (mut text, time) = (String::new(), UNIX_EPOCH + std::time::Duration::from_micros(micros));
                write_time(&mut text, time);
                prop_assert_eq!(text, humantime::format_rfc3339_micros(time).to_string());
            }
        }

        #[test]
        fn lines_are_those_of_the_usual_formatter(text in "[ -~]{0,12}|[a\"\n\x1b\u{9b}é]{0,4}") {
            let [ours, usual] = [(); 2].map(|()| Arc::new(Sink::default()));
            let builder = |sink: &Arc<Sink>| {
                tracing_subscriber::fmt().with_target(false).with_ansi(false).with_writer(sink.clone())
            };
            tracing::subscriber::with_default(builder(&ours).map_event_format(Plain).finish(), || log(&text));
            tracing::subscriber::with_default(builder(&usual).finish(), || log(&text));
            prop_assert_eq!(written(&ours), written(&usual));
        }
    }
}
