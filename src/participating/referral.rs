//! What a REFER to a pre-established session asks for (TS 24.379 11.1.1.2.2.1, 10.1.1.2.2.1, 6.2.4.2).
//!
//! Today Refer-To is a `cid:` URI for a resource list, whose one entry names the callee or the group
//! (RFC 5368). At first it was the PSI. Either URI carries the INVITE's headers and bodies.

use bytes::Bytes;
use percent_encoding::percent_decode_str;

use super::identities::{is_mapped, name_in};
use super::request::Reader;
use crate::mcptt::identity::{GroupId, Identity, UserId};
use crate::mcptt::info::{self, Info, SessionType};
use crate::mcptt::resource_list::{self, Entry};
use crate::mcptt::warning::NO_CALLED_PARTY;
use crate::role::Inbound;
use crate::sip::body::{Body, MAX_PARTS, Part, SDP, cut_media_type};
use crate::sip::deviation::Deviations;
use crate::sip::head::Head;
use crate::sip::name::Name;
use crate::sip::refusal::Refusal;
use crate::sip::syntax::{Shown, is_token, unquote};

const CLAUSE: &str = "TS 24.379 11.1.1.3.1.2";

pub(super) enum Referral {
    /// With the headers of the URI. The request now has the bodies that its INVITE would have had.
    Call(Box<Head>),
    Leave,
}

fn malformed(why: impl std::fmt::Display) -> Refusal {
    Refusal::new(400, "RFC 3515 2.4.2", format!("what the REFER refers to is malformed: {why}"))
}

pub(super) fn read(
    reader: &Reader<'_>,
    request: &mut Inbound,
    deviations: &mut Deviations,
) -> Result<Referral, Refusal> {
    let (uri, anonymize) = referred_uri(request)?;
    let (target, headers) = uri.split_once('?').unwrap_or((&uri, ""));
    let target = Identity::parse(target)
        .map_err(|error| malformed(format_args!("`{}`: {error}", Shown(target))))?;
    let headers = headers.split('&').filter_map(|header| header.split_once('='));
    let headers: Vec<_> = headers
        .map(|(name, value)| (name, percent_decode_str(value).collect::<Vec<u8>>()))
        .collect();
    let named = |wanted| headers.iter().filter(move |(name, _)| name.eq_ignore_ascii_case(wanted));

    request.aimed_at = name_in(&target.uri()).filter(|_| is_mapped(&target.uri()));
    let in_headers = named("method").next().map(|(_, method)| &method[..]);
    match target.uri().params.get("method").map(str::as_bytes).or(in_headers) {
        Some(b"BYE") => return Ok(Referral::Leave),
        None | Some(b"INVITE") => {}
        Some(_) => return Err(Refusal::new(403, CLAUSE, "a REFER can ask only for INVITE or BYE")),
    }
    let head = head_of(&headers);
    let mut body = Body::default();
    for (_, content) in named("body").take(MAX_PARTS) {
        body.parts.extend(parts_of(&head, content.clone().into(), deviations)?);
    }
    if let Some(info) = Info::find(&body, deviations)? {
        request.info = info;
    }

    let cx = reader.around.cx;
    let is_service = [&reader.function.psi, &cx.settings.psi]
        .into_iter()
        .chain(&reader.function.settings.controlling)
        .any(|psi| cx.is_named(psi, &target.uri()));
    let is_private = match request.info.session_type {
        Some(kind) => kind == SessionType::Private,
        None => !reader.is_known_group(&GroupId(target.clone())),
    };
    let is_listed = request.incoming.get(Name::ReferTo).is_some_and(is_cid);
    request.listed = resource_list::entries(&body)?;
    if request.aimed_at.is_some() {
        // A session identity says it all.
    } else if is_private && !is_listed && request.listed.is_empty() {
        request.listed = resource_list::entries(&request.body)?;
    } else if !is_private && !is_service {
        request.info.request_uri = Some(target.clone());
    }
    if is_private && !is_service && request.listed.is_empty() {
        request.listed.push(Entry { user: UserId(target), anonymize });
    }
    request.group = request.info.request_uri.clone().map(GroupId);
    body.parts.extend(std::mem::take(&mut request.body.parts));
    request.body = body;
    Ok(Referral::Call(Box::new(head)))
}

fn is_cid(refer_to: &str) -> bool {
    bracketed(refer_to).get(..4).is_some_and(|scheme| scheme.eq_ignore_ascii_case("cid:"))
}

fn bracketed(address: &str) -> &str {
    let inside = address.split_once('<').and_then(|(_, rest)| rest.rsplit_once('>'));
    inside.map_or(address, |(uri, _)| uri)
}

/// The URI with its headers, and whether it is to be anonymized.
fn referred_uri(request: &Inbound) -> Result<(String, bool), Refusal> {
    let [refer_to] = request.incoming.all(Name::ReferTo).collect::<Vec<_>>()[..] else {
        return Err(Refusal::new(400, "RFC 3515 2.4.2", "a REFER needs exactly one Refer-To"));
    };
    if !is_cid(refer_to) {
        return Ok((bracketed(refer_to).to_owned(), false));
    }
    let list = request.body.find(resource_list::MEDIA_TYPE);
    let targets = list.map(|list| resource_list::targets(list)).transpose().map_err(malformed)?;
    match <[_; 1]>::try_from(targets.unwrap_or_default()) {
        Ok([target]) => Ok(target),
        Err(all) => Err(NO_CALLED_PARTY
            .refusal(CLAUSE, format!("the resource list must have one entry, not {}", all.len()))),
    }
}

/// A line break in a value does not start another header.
fn head_of(headers: &[(&str, Vec<u8>)]) -> Head {
    let mut text = b"\r\n".to_vec();
    for (name, value) in
        headers.iter().filter(|(it, _)| is_token(it) && Name::parse(it.as_bytes()).is_some())
    {
        text.extend(name.bytes().chain(*b": "));
        text.extend(value.iter().map(|&byte| if byte.is_ascii_control() { b' ' } else { byte }));
        text.extend(b"\r\n");
    }
    Head::parse(&text.into())
}

/// Nothing ties a `body` to one of several Content-Type headers, so its content says what it is.
fn parts_of(head: &Head, content: Bytes, found: &mut Deviations) -> Result<Vec<Part>, Refusal> {
    let text = String::from_utf8_lossy(&content);
    let stated = head.all(Name::ContentType).find_map(|it| cut_media_type(it).1.get("boundary"));
    let stated = stated.map(unquote).filter(|name| text.contains(&format!("--{name}")));
    let first_line = text.trim_start().lines().next().unwrap_or_default().trim_end();
    if let Some(boundary) = stated.as_deref().or(first_line.strip_prefix("--"))
        && !boundary.is_empty()
    {
        let body = Body::of_multipart(&content, boundary)?;
        found.extend(body.deviations);
        return Ok(body.parts.into_vec());
    }
    let media_type = match first_line {
        "v=0" => SDP,
        _ if text.contains("urn:ietf:params:xml:ns:resource-lists") => resource_list::MEDIA_TYPE,
        _ => info::MEDIA_TYPE,
    };
    Ok(vec![Part::new(media_type, content)])
}
