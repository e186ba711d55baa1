//! A call's messages: decoded for a ladder diagram, or as a pcap file.

use std::collections::{HashMap, HashSet};

use axum::Json;
use axum::extract::{Path, Query, State};
use axum::http::header;
use axum::response::IntoResponse;
use bytes::Bytes;
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};

use super::Api;
use super::problem::Answer;
use super::wording::{Refusal, Time, page};
use crate::floor::packet::{Message, indicator};
use crate::observe::{Carrier, Entry, Own, Packet, Pcap, Remark, Trace, Verdict};
use crate::sip::Transport;
use crate::sip::head::Head;
use crate::sip::link::Refused;
use crate::sip::message::is_status_line;
use crate::sip::name::Name;
use crate::sip::syntax::Shown;

const DEFAULT_LIMIT: usize = 1000;
const PCAP: &str = "application/vnd.tcpdump.pcap";

#[derive(Debug, Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
pub(super) struct Rungs {
    /// Only the steps of parties that have this text in their ID, in any case.
    search: Option<String>,
    /// How many steps to skip.
    offset: Option<usize>,
    /// How many steps to give at most. By default 1000.
    limit: Option<usize>,
}

#[derive(Debug, Serialize, ToSchema)]
pub(super) struct Ladder {
    /// Everyone who has a step that matches, in order of appearance.
    parties: Vec<String>,
    /// How many steps match, on all pages.
    total: usize,
    /// The call's first messages have been pushed out of the history.
    cut: bool,
    steps: Vec<Step>,
}

#[derive(Debug, Serialize, ToSchema)]
struct Step {
    at: Time,
    /// `sip`, `floor`, or `deviation` for a fault in a message shortly before.
    kind: &'static str,
    /// By the server: `sent` or `received`.
    direction: &'static str,
    /// The user at the other end, or their address if the user is not known.
    party: String,
    /// The transport and address of the other end.
    peer: String,
    /// The method, the status, the floor message or the rule.
    label: String,
    /// The method that a response is for, the gist of a floor message, or the clause of a rule.
    gist: String,
    /// The whole message, with stars in place of secrets.
    text: String,
    /// It is a retransmission.
    repeat: bool,
    /// Why the server sent this response.
    refusal: Option<Refusal>,
}

/// The refusals of a call, by the Call-ID, CSeq and status of their responses.
type Refusals<'a> = HashMap<(&'a str, &'a str, u16), &'a Refused>;

fn party(own: &Own<'_>) -> String {
    let remote = match own.entry {
        Entry::Packet(packet) => packet.remote,
        Entry::Remark(remark) => remark.remote,
    };
    own.user.map_or_else(|| remote.to_string(), str::to_owned)
}

fn refused<'a>(own: &Own<'a>) -> Option<&'a Refused> {
    let Entry::Remark(remark) = own.entry else { return None };
    if let Verdict::Refused(refused) = &remark.verdict { Some(refused) } else { None }
}

impl Ladder {
    fn of(trace: &Trace, Rungs { search, offset, limit }: Rungs) -> Self {
        let entries = trace.entries();
        let refusals = entries.iter().filter_map(refused);
        let refusals: Refusals<'_> =
            refusals.map(|it| ((&*it.call_id, &*it.cseq, it.refusal.status), it)).collect();
        let wanted = search.unwrap_or_default().trim().to_ascii_lowercase();
        let steps: Vec<_> = (entries.iter().filter(|own| refused(own).is_none()))
            .map(|own| (own, party(own)))
            .filter(|(_, party)| party.to_ascii_lowercase().contains(&wanted))
            .collect();
        let mut seen = HashSet::new();
        let parties = steps.iter().map(|(_, party)| party).filter(|party| seen.insert(*party));
        let page = page(&steps, offset.unwrap_or(0), limit.unwrap_or(DEFAULT_LIMIT));
        Self {
            parties: parties.cloned().collect(),
            total: steps.len(),
            cut: trace.is_cut(&entries),
            steps: page.iter().map(|(own, party)| Step::of(own, party, &refusals)).collect(),
        }
    }
}

impl Step {
    fn of(own: &Own<'_>, party: &str, refusals: &Refusals<'_>) -> Self {
        let (peer, label, gist, text) = Default::default();
        let is_sent = own.entry.packet().is_some_and(|packet| packet.is_sent);
        let step = Self {
            at: own.entry.at().into(),
            kind: "sip",
            direction: if is_sent { "sent" } else { "received" },
            party: party.to_owned(),
            peer,
            label,
            gist,
            text,
            repeat: own.is_repeat,
            refusal: None,
        };
        match own.entry {
            Entry::Remark(remark) => step.deviation(remark),
            Entry::Packet(packet) => match packet.carrier {
                Carrier::Sip(transport) => step.sip(packet, transport, refusals),
                Carrier::Floor { .. } => step.floor(packet),
            },
        }
    }

    fn deviation(self, Remark { remote, verdict, .. }: &Remark) -> Self {
        let Verdict::Deviates(deviation) = verdict else { return self };
        let (label, gist) = (deviation.rule.id.to_owned(), deviation.rule.clause.to_owned());
        let (peer, text) = (remote.to_string(), deviation.detail.clone());
        Self { kind: "deviation", peer, label, gist, text, ..self }
    }

    fn sip(self, packet: &Packet, transport: Transport, refusals: &Refusals<'_>) -> Self {
        let bytes = Bytes::from(packet.bytes().into_owned());
        let head = Head::parse(&bytes);
        let shown = |name| Shown(head.get(name).unwrap_or_default()).to_string();
        let (line, call_id, cseq) = (head.start_line(), shown(Name::CallId), shown(Name::CSeq));
        let (first, rest) = line.split_once(' ').unwrap_or((line, ""));
        let (label, gist, status) = match is_status_line(line) {
            true => (rest, cseq.rsplit(' ').next(), rest.get(..3).and_then(|it| it.parse().ok())),
            false => (first, None, None),
        };
        let refused = status
            .filter(|_| packet.is_sent)
            .and_then(|status| refusals.get(&(&*call_id, &*cseq, status)));
        Self {
            peer: format!("{}:{}", transport.to_string().to_lowercase(), packet.remote),
            label: Shown(label).to_string(),
            gist: gist.unwrap_or_default().to_owned(),
            text: String::from_utf8_lossy(&bytes).into_owned(),
            refusal: refused.map(|refused| Refusal::from(&refused.refusal)),
            ..self
        }
    }

    fn floor(self, packet: &Packet) -> Self {
        let bytes = packet.bytes();
        let messages: Vec<_> = Message::read_all(&bytes).into_iter().flatten().collect();
        let names: Vec<_> = messages.iter().map(|message| message.kind.name()).collect();
        let texts: Vec<_> = messages.iter().map(floor_text).collect();
        Self {
            kind: "floor",
            peer: format!("udp:{}", packet.remote),
            label: names.join(", "),
            gist: messages.iter().find_map(floor_gist).unwrap_or_default(),
            text: texts.join("\n"),
            ..self
        }
    }
}

/// TS 24.380 8.2.2.
fn floor_cause(message: &Message) -> Option<String> {
    let (number, phrase) = message.cause.as_ref()?;
    Some(format!("#{number} {}", Shown(phrase)).trim_end().to_owned())
}

fn floor_gist(message: &Message) -> Option<String> {
    floor_cause(message)
        .or_else(|| message.granted_party.as_ref().map(|party| Shown(party).to_string()))
        .or_else(|| message.queue_info.map(|(position, _)| format!("#{position}")))
}

/// A line for each field, by its name in TS 24.380 8.2.3.
fn floor_text(message: &Message) -> String {
    let number = |value: Option<u16>| value.map(|value| value.to_string());
    let ssrc = |ssrc: u32| format!("{ssrc:#010x}");
    let fields = [
        ("SSRC", Some(ssrc(message.ssrc))),
        ("Acknowledgment", message.asks_for_ack.then(|| "required".to_owned())),
        ("Floor Priority", number(message.priority.map(u16::from))),
        ("Duration", message.duration.map(|seconds| format!("{seconds} s"))),
        ("Reject Cause", floor_cause(message)),
        (
            "Queue Info",
            message.queue_info.map(|(at, rank)| format!("position {at}, priority {rank}")),
        ),
        (
            "Granted Party's Identity",
            message.granted_party.as_ref().map(|it| Shown(it).to_string()),
        ),
        ("Permission to Request the Floor", number(message.may_request.map(u16::from))),
        ("Message Sequence Number", number(message.sequence)),
        ("Source", number(message.source)),
        ("Track Info", message.track_info.as_ref().map(|bytes| format!("{bytes:02x}"))),
        ("Message Type", number(message.acknowledges.map(u16::from))),
        ("Floor Indicator", message.indicator.map(indicator_text)),
        ("Audio SSRC", message.audio_ssrc.map(ssrc)),
    ];
    let lines =
        fields.into_iter().filter_map(|(name, value)| Some(format!("{name}: {}\n", value?)));
    format!("{}\n{}", message.kind.name(), lines.collect::<String>())
}

fn indicator_text(bits: u16) -> String {
    let names = [
        (indicator::NORMAL, ", normal call"),
        (indicator::BROADCAST, ", broadcast call"),
        (indicator::EMERGENCY, ", emergency call"),
        (indicator::IMMINENT_PERIL, ", imminent peril call"),
        (indicator::QUEUEING, ", queueing supported"),
    ];
    let set = names.into_iter().filter(|(bit, _)| bits & bit != 0);
    set.fold(format!("{bits:#06x}"), |text, (_, name)| text + name)
}

/// Get the SIP and floor control messages of a live or a recent call, oldest first
#[utoipa::path(get, path = "/api/v1/calls/{id}/ladder", params(("id" = String, Path), Rungs),
    responses((status = OK, description = "The messages", body = Ladder)))]
pub(super) async fn get_ladder(
    State(api): State<Api>,
    Path(id): Path<String>,
    Query(rungs): Query<Rungs>,
) -> Answer<Json<Ladder>> {
    Ok(Json(Ladder::of(&api.control.trace(id).await?, rungs)))
}

/// Get the same messages as a file for Wireshark
#[utoipa::path(get, path = "/api/v1/calls/{id}/pcap", params(("id" = String, Path)),
    responses((status = OK, description = "A pcap file", content_type = "application/vnd.tcpdump.pcap")))]
pub(super) async fn get_pcap(
    State(api): State<Api>,
    Path(id): Path<String>,
) -> Answer<impl IntoResponse> {
    let (trace, mut pcap) = (api.control.trace(id).await?, Pcap::new());
    trace.entries().iter().filter_map(|own| own.entry.packet()).for_each(|packet| pcap.add(packet));
    let name = format!("attachment; filename=\"call-{}.pcap\"", trace.record.id);
    Ok((
        [(header::CONTENT_TYPE, PCAP.to_owned()), (header::CONTENT_DISPOSITION, name)],
        pcap.take(),
    ))
}
