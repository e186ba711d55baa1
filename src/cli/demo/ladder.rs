//! Draws the traffic as a ladder, with the server on the left and a column for each client.

use bytes::Bytes;

use super::play::CAST;
use crate::cli::call::{Audience, Sign, Traffic};
use crate::cli::print;
use crate::floor::packet::{Kind, Message, indicator};
use crate::mcptt::identity::Identity;
use crate::mcptt::info::Info;
use crate::observe::Happening;
use crate::sip::Transport;
use crate::sip::body::Body;
use crate::sip::deviation::Deviations;
use crate::sip::flow::Flow;
use crate::sip::message::{self, Parsed};

/// The width of a client's column.
const COLUMN: usize = 10;

#[derive(Default)]
pub(super) struct Ladder {
    /// Each client's SIP and floor control messages in this scene, in the words of the play.
    pub seen: [[Vec<String>; 2]; CAST.len()],
    /// Each client's speech packets since its last rung.
    packets: [usize; CAST.len()],
    /// How many more are due to reach each client.
    in_flight: [i64; CAST.len()],
    is_coloured: bool,
}

#[derive(Clone, Copy)]
enum Ink {
    Sip,
    Floor,
    Speech,
}

impl Ladder {
    pub fn new(is_coloured: bool) -> Self {
        Self { is_coloured, ..Self::default() }
    }

    pub fn awaits_speech(&self) -> bool {
        self.in_flight.iter().any(|&packets| packets > 0)
    }

    /// From here on nothing is compared, so nothing is kept.
    pub fn leave_the_play(&mut self) -> Result<(), String> {
        self.seen = Default::default();
        self.draw_speech()
    }

    pub fn heading(&mut self, title: &str) -> Result<(), String> {
        let names: String = CAST.iter().map(|name| format!("{name:^COLUMN$}")).collect();
        write(&format!("\n{title}\n\n  server  {}\n", names.trim_end()))
    }

    /// Draws the speech that has been delivered, and no rung shows yet.
    pub fn draw_speech(&mut self) -> Result<(), String> {
        (0..CAST.len()).try_for_each(|client| match std::mem::take(&mut self.packets[client]) {
            0 => Ok(()),
            count => {
                self.rung(client, false, Ink::Speech, &format!("{count} speech packets delivered"))
            }
        })
    }

    fn rung(&self, client: usize, is_sent: bool, ink: Ink, label: &str) -> Result<(), String> {
        let (stroke, colour) = match ink {
            Ink::Sip => ("-", 36),
            Ink::Floor => ("=", 33),
            Ink::Speech => ("~", 32),
        };
        let shaft = stroke.repeat(COLUMN * (client + 1) - 2);
        let arrow = if is_sent { format!("<{shaft}") } else { format!("{shaft}>") };
        let beyond = format!("{:>COLUMN$}", "|").repeat(CAST.len() - client - 1);
        let paint = |text: &str| match self.is_coloured {
            true => format!("\x1b[{colour}m{text}\x1b[0m"),
            false => text.to_owned(),
        };
        write(&format!("    |{}|{beyond}   {}\n", paint(&arrow), paint(label)))
    }

    fn draw(
        &mut self,
        client: usize,
        Traffic { is_sent, is_sip, bytes }: &Traffic,
    ) -> Result<(), String> {
        let labels = if *is_sip { vec![sip_label(bytes)] } else { floor_labels(bytes) };
        self.draw_speech()?;
        labels.into_iter().try_for_each(|(word, label)| {
            self.seen[client][usize::from(!is_sip)]
                .push(format!("{}{word}", if *is_sent { '>' } else { '<' }));
            self.rung(client, *is_sent, if *is_sip { Ink::Sip } else { Ink::Floor }, &label)
        })
    }
}

impl Audience for Ladder {
    fn see(&mut self, user: usize, sign: &Sign) -> Result<(), String> {
        match sign {
            Sign::Traffic(traffic) => self.draw(user, traffic),
            Sign::Speech(..) => {
                self.packets[user] += 1;
                self.in_flight[user] -= 1;
                Ok(())
            }
            Sign::Report(_, report) if report.what == Happening::Deviation => {
                Err(report.to_string())
            }
            Sign::Report(_, report) if report.what == Happening::Played => {
                let count = report.packets.unwrap_or_default();
                let listeners =
                    self.in_flight.iter_mut().enumerate().filter(|(other, _)| *other != user);
                listeners.for_each(|(_, packets)| *packets += count.cast_signed());
                self.rung(user, true, Ink::Speech, &format!("{count} speech packets sent"))
            }
            Sign::Report(..) => Ok(()),
        }
    }
}

fn write(text: &str) -> Result<(), String> {
    print(text).map_err(|error| error.to_string())
}

/// One word for the play, and a few for the reader.
fn sip_label(bytes: &Bytes) -> (String, String) {
    match message::parse(bytes.clone(), Flow::new(0, Transport::Udp, ([127, 0, 0, 1], 0).into())) {
        Parsed::Request(request) => {
            let info =
                Body::of(&request).and_then(|body| Info::find(&body, &mut Deviations::default()));
            let info = info.ok().flatten().unwrap_or_default();
            let method = request.method_name().to_string();
            let label =
                match (info.emergency, info.calling_group.map(|it| it.0).or(info.request_uri)) {
                    (Some(true), _) => format!("re-{method}: emergency"),
                    (Some(false), _) => format!("re-{method}: the emergency is over"),
                    (None, Some(group)) => format!("{method} {group}"),
                    (None, None) => method.clone(),
                };
            (method, label)
        }
        Parsed::Response(response) => {
            let status = response.start_line().trim_start_matches("SIP/2.0 ");
            (response.status.to_string(), format!("{status} ({})", response.method_name()))
        }
        Parsed::Malformed(_, refusal) => ("malformed".to_owned(), refusal.cause.to_string()),
    }
}

fn floor_labels(bytes: &[u8]) -> Vec<(String, String)> {
    let label = |message: Message| {
        let talker = message.granted_party.as_deref().and_then(|id| Identity::parse(id).ok());
        let detail = match (message.kind, talker, message.queue_info, &message.cause) {
            (_, Some(talker), ..) => format!(" by {}", talker.uri().user),
            (_, _, Some((position, _)), _) => format!(": position {position}"),
            (Kind::Revoke, .., Some((4, _))) => ": pre-empted".to_owned(),
            (.., Some((cause, phrase))) => format!(": cause {cause} {phrase}"),
            _ => String::new(),
        };
        let is_emergency = message.indicator.is_some_and(|bits| bits & indicator::EMERGENCY != 0);
        let urgency = if is_emergency { " (emergency)" } else { "" };
        (format!("{:?}", message.kind), format!("{}{detail}{urgency}", message.kind.name()))
    };
    Message::read_all(bytes).into_iter().flatten().map(label).collect()
}
