//! The service settings that a client publishes (TS 24.379 7.4, RFC 4354).

use super::tags::AnswerMode;
use super::xml::Element;
use crate::sip::refusal::Refusal;
use crate::sip::syntax::Shown;

pub(crate) const MEDIA_TYPE: &str = "application/poc-settings+xml";
pub(crate) const EVENT: &str = "poc-settings";
const NAMESPACE: &str = "urn:oma:params:xml:ns:poc:poc-settings";

/// The one setting that we act on, if the document has it.
pub(crate) fn answer_mode(content: &[u8]) -> Result<Option<AnswerMode>, Refusal> {
    let malformed = |why: String| {
        Refusal::new(400, "RFC 4354 6", format!("the poc-settings body is malformed: {why}"))
    };
    let root = Element::parse(content).map_err(malformed)?;
    if !root.is(NAMESPACE, "poc-settings") {
        return Err(malformed(format!("its root is not <poc-settings> in {NAMESPACE}")));
    }
    let mut modes = (root.children_named(NAMESPACE, "entity"))
        .flat_map(|entity| entity.children_named(NAMESPACE, "am-settings"))
        .flat_map(|settings| settings.children_named(NAMESPACE, "answer-mode"));
    // The second spellings are those of the prose of TS 24.379.
    let read = |mode: &Element| match mode.text() {
        "automatic" | "auto-answer" => Ok(AnswerMode::Automatic),
        "manual" | "manual-answer" => Ok(AnswerMode::Manual),
        other => Err(malformed(format!("`{}` is no answer mode", Shown(other)))),
    };
    modes.next().map(read).transpose()
}
