//! Durations: with units, in ISO 8601 form as in TS 24.481, in bare seconds, or infinite.

use std::time::Duration;

use crate::config::error::Result;
use crate::config::input::{Node, Value};
use crate::directory::TimeLimit;

/// Ten years. Adding it to an `Instant` cannot overflow.
const LONGEST: Duration = Duration::from_hours(10 * 8766);

const FORMS: &str = r#"a duration such as "500ms", "5s", "1h", "PT5S" or a number of seconds"#;

#[derive(Debug, Clone, Copy)]
enum Fault {
    Form,
    MinutesOrMonths,
    NotPositive,
    TooLong,
}

pub(in crate::config) fn limit(node: &Node) -> Result<TimeLimit> {
    match is_infinite(node) {
        true => Ok(TimeLimit::Infinite),
        false => length(node, r#"; "infinite" means no limit"#).map(TimeLimit::Finite),
    }
}

pub(in crate::config) fn finite(node: &Node) -> Result<Duration> {
    match is_infinite(node) {
        true => Err(node.refuse(format!("is not allowed here; write {FORMS}"))),
        false => length(node, ""),
    }
}

/// For a setting that zero turns off.
pub(in crate::config) fn finite_or_zero(node: &Node) -> Result<Duration> {
    match &node.value {
        Value::Integer(0) => Ok(Duration::ZERO),
        Value::Text(text) | Value::Untyped(text)
            if text == "0" || matches!(parse(text), Ok(Duration::ZERO)) =>
        {
            Ok(Duration::ZERO)
        }
        _ => finite(node),
    }
}

/// The duration in the largest unit that gives a whole number.
pub(in crate::config) fn spelling(duration: Duration) -> String {
    const SECOND: u128 = 1_000_000_000;
    let units = [("h", 3600 * SECOND), ("m", 60 * SECOND), ("s", SECOND), ("ms", SECOND / 1000)];
    let nanos = duration.as_nanos();
    let exact = units
        .into_iter()
        .find(|&(unit, size)| nanos.is_multiple_of(size) && (nanos > 0 || unit == "s"));
    let (unit, size) = exact.unwrap_or(("ns", 1));
    format!("{}{unit}", nanos / size)
}

fn is_infinite(node: &Node) -> bool {
    matches!(&node.value, Value::Text(text) | Value::Untyped(text)
        if text.eq_ignore_ascii_case("infinite"))
}

fn length(node: &Node, advice: &str) -> Result<Duration> {
    let parsed = match &node.value {
        Value::Integer(number) => seconds(*number as f64),
        Value::Float(number) => seconds(*number),
        Value::Text(text) | Value::Untyped(text) => parse(text),
        _ => Err(Fault::Form),
    };
    parsed.and_then(bounded).map_err(|fault| match fault {
        Fault::Form => {
            node.place.error(format!("expected {FORMS}, found {}{advice}", node.shown()))
        }
        Fault::MinutesOrMonths => {
            node.refuse(r#"may mean minutes or months; write it like "5m", "PT5M" or "30d""#)
        }
        Fault::NotPositive => node.refuse(format!("must be longer than zero{advice}")),
        Fault::TooLong => node.refuse(format!("must not be longer than 10 years{advice}")),
    })
}

fn bounded(duration: Duration) -> Result<Duration, Fault> {
    match duration {
        Duration::ZERO => Err(Fault::NotPositive),
        _ if duration > LONGEST => Err(Fault::TooLong),
        _ => Ok(duration),
    }
}

fn seconds(number: f64) -> Result<Duration, Fault> {
    match number {
        _ if !number.is_finite() => Err(Fault::Form),
        ..=0.0 => Err(Fault::NotPositive),
        _ => Duration::try_from_secs_f64(number).map_err(|_| Fault::TooLong),
    }
}

fn parse(text: &str) -> Result<Duration, Fault> {
    if let Ok(number) = text.parse() {
        return seconds(number);
    }
    match text.strip_prefix(['P', 'p']) {
        _ if text.is_empty() => Err(Fault::Form),
        Some(designators) => iso_8601(&designators.to_ascii_lowercase()),
        None => sum(text, |unit| match unit {
            "M" => Err(Fault::MinutesOrMonths),
            _ => Ok(()),
        }),
    }
}

/// Reads what follows the `P`, in lower case.
fn iso_8601(text: &str) -> Result<Duration, Fault> {
    let (date, time) = text.split_once('t').unwrap_or((text, ""));
    // Some libraries write every field, as in P0Y0M0DT0H0M30S.
    let date = date.strip_prefix("0y").unwrap_or(date);
    let date = sum(date.strip_prefix("0m").unwrap_or(date), |unit| match unit {
        "y" | "w" | "d" => Ok(()),
        // By the standard these are months, but it is far more often a forgotten `T`.
        "m" => Err(Fault::MinutesOrMonths),
        _ => Err(Fault::Form),
    })?;
    let time = sum(time, |unit| matches!(unit, "h" | "m" | "s").then_some(()).ok_or(Fault::Form))?;
    Ok(date.saturating_add(time))
}

/// Adds up terms such as `1h 30m`. They go to `humantime` one by one, since it would read `1 5s`
/// as `15s` and a capital `M` as months.
fn sum(mut text: &str, check_unit: fn(&str) -> Result<(), Fault>) -> Result<Duration, Fault> {
    let mut total = Duration::ZERO;
    while !text.trim().is_empty() {
        let (number, rest) = take(text, |c| c.is_ascii_digit() || c == '.');
        let (unit, rest) = take(rest, char::is_alphabetic);
        if number.is_empty() || unit.is_empty() {
            return Err(Fault::Form);
        }
        check_unit(unit)?;
        let term = humantime::parse_duration(&format!("{number}{}", unit.to_ascii_lowercase()));
        total = total.saturating_add(term.map_err(|error| match error {
            // The same error stands for a fraction that is too fine.
            humantime::DurationError::NumberOverflow if !number.contains('.') => Fault::TooLong,
            _ => Fault::Form,
        })?);
        text = rest;
    }
    Ok(total)
}

/// Skips white space, then cuts off the characters that are `wanted`.
fn take(text: &str, wanted: fn(char) -> bool) -> (&str, &str) {
    let text = text.trim_start();
    text.split_at(text.find(|c| !wanted(c)).unwrap_or(text.len()))
}
