//! What a client tells its user. `mcpttd call` prints these, and the IWF puts them in the event stream.

use std::fmt;

use serde::Serialize;
use serde_json::Value;
use utoipa::ToSchema;

use crate::sip::syntax::Shown;

/// Later versions may add more.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, ToSchema, clap::ValueEnum)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Happening {
    #[default]
    Ready,
    Registered,
    PreEstablished,
    Calling,
    Ringing,
    Incoming,
    Established,
    /// A call of ours did not come about.
    Failed,
    Ended,
    /// Any other request of ours was turned down, or got no answer.
    Refused,
    Priority,
    States,
    Alert,
    AlertCancelled,
    Affiliated,
    Deaffiliated,
    Roster,
    Message,
    Granted,
    Denied,
    Queued,
    Revoked,
    Taken,
    Idle,
    Played,
    Heard,
    Deviation,
}

/// One event of one user. Whatever does not apply is left out.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, ToSchema)]
pub(crate) struct Report {
    #[serde(rename = "type")]
    pub what: Happening,
    #[serde(skip_serializing_if = "String::is_empty")]
    pub user: String,
    /// Counts this user's calls from 1.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub call: Option<u32>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub group: Option<String>,
    /// The other user: who calls, is called, talks or has raised something.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub party: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub kind: Option<&'static str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub priority: Option<&'static str>,
    /// The session identity.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub session: Option<String>,
    /// Where we take SIP, or a gateway's speech.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub address: Option<String>,
    /// The command that was refused.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub request: Option<&'static str>,
    /// The SIP status, or the cause number of Floor Deny, Floor Revoke or Disconnect.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub status: Option<u16>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub warnings: Vec<String>,
    /// A cause, or the text of a message.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub text: Option<String>,
    /// In the floor queue, from 1.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub position: Option<u8>,
    /// The roster, sorted.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub users: Option<Vec<String>>,
    /// Each state of TS 24.379 annex G that applies, such as `MEG2`.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub states: Vec<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub packets: Option<u64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub lost: Option<u64>,
}

impl Report {
    pub fn new(what: Happening) -> Self {
        Self { what, ..Self::default() }
    }

    pub fn saying(self, text: impl ToString) -> Self {
        Self { text: Some(text.to_string()), ..self }
    }

    /// Each value under its name in JSON. A list gives one pair for each item.
    pub fn fields(&self) -> Vec<(String, String)> {
        let Ok(Value::Object(fields)) = serde_json::to_value(self) else { return Vec::new() };
        let plain = |value: &Value| value.as_str().map_or_else(|| value.to_string(), str::to_owned);
        let pairs = fields.iter().flat_map(|(name, value)| {
            let items = value.as_array().map_or(std::slice::from_ref(value), Vec::as_slice);
            items.iter().map(|item| (name.clone(), plain(item)))
        });
        pairs.collect()
    }
}

impl fmt::Display for Happening {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(serde_json::to_value(self).unwrap_or_default().as_str().unwrap_or_default())
    }
}

/// One line, in the words that a script expects it by.
impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if !self.user.is_empty() {
            write!(f, "{}: ", self.user)?;
        }
        self.what.fmt(f)?;
        let mut details =
            self.fields().into_iter().filter(|(name, _)| name != "type" && name != "user");
        details.try_for_each(|(name, value)| match value.contains([' ', '"']) {
            true => write!(f, " {name}={:?}", Shown(&value).to_string()),
            false => write!(f, " {name}={}", Shown(&value)),
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_peers_text_stays_one_field() {
        let report = Report::new(Happening::Ended).saying("a\" status=200 x=\"b");
        assert_eq!(report.to_string(), r#"ended text="a\" status=200 x=\"b""#);
    }
}
