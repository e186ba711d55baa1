//! From a group document (TS 24.481 7.2) to the `[[group]]` tables that say the same.
//!
//! Single values are checked here, so that an error names the element. The rules between them are
//! those of any other group.

mod fields;
mod rules;

use self::fields::{Fields, Reader};
use self::rules::Rules;
use super::{Lines, Node, Value, encoding, plain};
use crate::config::error::{Place, Result, all, each};
use crate::config::value::{at_least, codecs, duration, integer, uri};
use crate::mcptt::tags::ICSI;
use crate::mcptt::xml::Element;
use crate::sip::syntax::Shown;

const LIST_SERVICE: &str = "urn:oma:xml:poc:list-service";
/// Room for 10,000 members with a rule each, several times over.
const MAX_ELEMENTS: usize = 500_000;

const TNG1: &str = "on-network-timeout-for-acknowledgement-of-required-members";
const ON_TNG1: &str =
    "on-network-action-upon-expiration-of-timeout-for-acknowledgement-of-required-members";
const TNG3: &str = "on-network-maximum-duration";

pub(in crate::config) struct Document {
    /// A table for each `<list-service>`.
    pub groups: Vec<Node>,
    /// What it asks for and does not get, a sentence each.
    pub warnings: Vec<String>,
}

/// `charset` is what the bytes' carrier says of them.
pub(in crate::config) fn parse(
    name: &str,
    bytes: &[u8],
    charset: Option<&str>,
) -> Result<Document> {
    let text = encoding::decode_xml(bytes, charset)
        .map_err(|cause| Place::Line(name.into(), 1).error(cause))?;
    let text = plain(text.trim_end_matches('\u{1a}'));
    let lines = Lines::of(name, &text);
    let root = Element::read(&text, MAX_ELEMENTS).map_err(|(offset, cause)| {
        lines.place(offset.min(text.trim_end().len())).error(format!("not valid XML: {cause}"))
    })?;
    let mut reader = Reader::new(lines);
    let place = reader.place(&root);
    if !root.is(LIST_SERVICE, "group") {
        return Err(place.error(format!(
            "not a group document: expected <group xmlns=\"{LIST_SERVICE}\">, found <{} xmlns=\"{}\">",
            Shown(&root.name),
            Shown(&root.namespace)
        )));
    }
    let services = reader.only(&root, "list-service");
    if services.is_empty() {
        return Err(place.error("<group> has no <list-service>, so it defines no group"));
    }
    let groups = all(services.into_iter().map(|service| group(&mut reader, service)))?;
    Ok(Document { groups, warnings: reader.finish() })
}

fn group(reader: &mut Reader, service: &Element) -> Result<Node> {
    let id = reader.attribute(service, "uri")?;
    let group = uri::group_id(&id).map_err(|error| error.under(&service.name))?;
    let mut fields = Fields::of(reader, service);
    fields.set("id", id);
    let mut lacks = Vec::new();
    each([
        kind_and_set_up(&mut fields, &mut lacks),
        fields.copy("max_participants", "on-network-max-participant-count", at_least::<1>),
        fields.copy(
            "min_affiliated",
            "on-network-minimum-number-of-affiliated-members",
            at_least::<1>,
        ),
        fields.copy("hang_time", "on-network-hang-timer", xs_duration),
        fields.copy_boolean("audio_cut_in", "mcptt-on-network-audio-cut-in"),
        encodings(&mut fields),
        availability(&mut fields),
        protection(&mut fields, &mut lacks),
        members(&mut fields, &mut lacks),
    ])?;
    let table = fields.finish();
    lacks.iter().for_each(|lack| reader.warn(service, format_args!("{group} {lack}")));
    Ok(table)
}

/// The defaults are the standard's. Where it has none for TNG1, the call waits and then goes ahead.
fn kind_and_set_up(fields: &mut Fields<'_, '_>, lacks: &mut Vec<String>) -> Result<()> {
    let is_prearranged = fields.boolean("on-network-invite-members")?.unwrap_or(false);
    fields.set_default("kind", if is_prearranged { "prearranged" } else { "chat" });
    if let Some(mut action) = fields.value(ON_TNG1)? {
        let proceeds = action.text("")?.eq_ignore_ascii_case("proceed");
        if !proceeds && !action.text("")?.eq_ignore_ascii_case("abandon") {
            lacks.push(format!("has {} in <{ON_TNG1}>, which counts as abandon", action.shown()));
        }
        action.value = Value::Text(if proceeds { "proceed" } else { "abandon" }.to_owned());
        fields.set("on_required_timeout", action);
    }
    each([
        fields.copy("min_to_start", "on-network-minimum-number-to-start", |node| {
            integer(node, 0..=u16::MAX)
        }),
        fields.copy("required_timeout", TNG1, xs_duration),
        fields.copy("max_duration", TNG3, xs_duration),
    ])?;
    if is_prearranged {
        fields.set_default("min_to_start", "0");
        fields.set_default("required_timeout", "infinite");
        if fields.set_default("max_duration", "infinite") {
            lacks.push(format!(
                "is prearranged and lacks <{TNG3}>, so its calls have no time limit"
            ));
        }
    }
    Ok(())
}

/// A bare number could be in any unit.
fn xs_duration(node: &Node) -> Result<()> {
    match node.text("")?.starts_with(['P', 'p']) {
        true => duration::finite(node).map(drop),
        false => Err(node.expected(r#"a duration such as "PT30S" or "PT1H""#)),
    }
}

fn encodings(fields: &mut Fields<'_, '_>) -> Result<()> {
    let Some(list) = fields.take("preferred-voice-encodings")? else { return Ok(()) };
    let encodings = fields.reader.only(list, "encoding");
    let names = all(encodings.iter().map(|encoding| fields.reader.attribute(encoding, "name")))?;
    let names = fields.reader.node(list, Value::List(names));
    codecs(&names).map_err(|error| error.under(&list.name))?;
    fields.set("codecs", names);
    Ok(())
}

fn availability(fields: &mut Fields<'_, '_>) -> Result<()> {
    if fields.boolean("preconfigured-group-use-only")? == Some(true) {
        fields.set_default("preconfigured_only", "true");
    }
    if fields.flag("on-network-disabled")? {
        fields.set_default("disabled", "true");
    }
    Ok(())
}

fn protection(fields: &mut Fields<'_, '_>, lacks: &mut Vec<String>) -> Result<()> {
    let mut asked = Vec::new();
    for name in ["protect-media", "protect-floor-control-signalling"] {
        if fields.boolean(name)?.unwrap_or(true) {
            asked.push(format!("<{name}>"));
        }
    }
    if !asked.is_empty() {
        lacks.push(format!(
            "asks for protection that this version lacks, and is served unencrypted; say false in {} \
             (absent means true)",
            asked.join(" and ")
        ));
    }
    Ok(())
}

fn members(fields: &mut Fields<'_, '_>, lacks: &mut Vec<String>) -> Result<()> {
    let (list, ruleset) = (fields.take("list")?, fields.take("ruleset")?);
    let is_mcptt = fields.take("supported-services")?.is_none_or(has_mcptt_speech);
    let reader = &mut *fields.reader;
    let mut rules = ruleset.map_or(Ok(Rules::default()), |it| Rules::read(reader, it))?;
    if !is_mcptt {
        // TS 24.379 6.3.5.3 and 6.3.5.4.
        rules = Rules::default();
        lacks.push("lacks MCPTT speech in <supported-services>, so nobody may call it".to_owned());
    } else if !rules.let_anyone_in() {
        lacks.push("has no rule that lets anyone start or join a call".to_owned());
    }
    let Some(list) = list else { return Ok(()) };
    let entries = reader.only(list, "entry");
    let members = all(entries.into_iter().map(|entry| member(reader, entry, &rules)))?;
    let members = reader.node(list, Value::List(members));
    fields.set("members", members);
    Ok(())
}

/// TS 24.481 7.2.8.
fn has_mcptt_speech(services: &Element) -> bool {
    let is_speech = |medium: &Element| medium.name == "mcptt-speech";
    services.children.iter().any(|service| {
        let media = service.children.iter().find(|child| child.name == "group-media");
        service.attribute("enabler").is_some_and(|enabler| enabler.eq_ignore_ascii_case(ICSI))
            && media.is_none_or(|media| media.children.iter().any(is_speech))
    })
}

fn member(reader: &mut Reader, entry: &Element, rules: &Rules) -> Result<Node> {
    let id = reader.attribute(entry, "uri")?;
    let user = uri::user_id(&id).map_err(|error| error.under(&entry.name))?;
    let right = |name: &str| reader.node(entry, Value::Text(name.to_owned()));
    let denied = rules.denied_to(&user).map(|denied| right(denied.name())).collect();
    let denied = reader.node(entry, Value::List(denied));
    let mut fields = Fields::of(reader, entry);
    fields.set("id", id);
    fields.set("deny", denied);
    for (key, name) in [
        ("required", "on-network-required"),
        ("affiliation_required", "on-network-affiliation-to-group-required"),
        ("receive_only", "on-network-recvonly"),
    ] {
        if fields.flag(name)? {
            fields.set_default(key, "true");
        }
    }
    fields.copy("priority", "user-priority", |node| integer(node, 0..=u8::MAX))?;
    Ok(fields.finish())
}
