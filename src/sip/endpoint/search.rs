//! The addresses of one next hop, in the order in which to try them (RFC 3263 4, RFC 2782).
//!
//! A name is looked up only when its turn comes, so a backup's slow DNS does not delay the primary.

use std::net::{IpAddr, SocketAddr};

use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};
use smallvec::SmallVec;

use crate::sip::Transport;
use crate::sip::flow::{Flow, Hop, Host, InDialog};
use crate::sip::listener::Listeners;
use crate::sip::syntax::Shown;

/// How many SRV records of a name count, and at how many addresses one request is tried.
const MAX_TARGETS: usize = 8;

/// An SRV record.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Service {
    pub priority: u16,
    pub weight: u16,
    /// `"."` says that the service is not offered.
    pub target: String,
    pub port: u16,
}

#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub(crate) enum Query {
    /// A and AAAA.
    Addresses(String),
    /// SRV, for a name such as `_sip._udp.example.org`.
    Services(String),
}

#[derive(Debug)]
pub(crate) enum Answer {
    Addresses(Vec<IpAddr>),
    /// Empty if the name has none.
    Services(Vec<Service>),
    /// Says why.
    Failed(String),
}

#[derive(Debug)]
enum Step {
    Services(String, Transport),
    Host(String, u16, Transport),
    Ready(Flow),
}

pub(super) enum Next {
    Send(Flow),
    /// The answer goes to [`Search::handle_answer`].
    Ask(Query),
    /// Nothing is left. It says why the last name gave no address.
    End(String),
}

#[derive(Debug, Default)]
pub(super) struct Search {
    steps: SmallVec<[Step; 1]>,
    dialog: Option<InDialog>,
    /// The address that the dialog was made with. If the name leads to it, it goes first.
    favourite: Option<SocketAddr>,
    tried: SmallVec<[SocketAddr; 1]>,
    setback: String,
}

impl Search {
    /// The flow to a hop that is an address, which needs no search.
    pub fn direct(hop: &Hop, listeners: &Listeners) -> Option<Flow> {
        let known = hop.dialog.map(|dialog| dialog.flow.listener);
        flow_to(hop.address()?, hop.transport, known, listeners)
    }

    pub fn hopeless(why: String) -> Self {
        Self { setback: why, ..Self::default() }
    }

    pub fn new(hop: &Hop, listeners: &Listeners) -> Self {
        let favourite = hop.dialog.map(|dialog| dialog.flow.remote);
        let mut search = Self { dialog: hop.dialog, favourite, ..Self::default() };
        let (port, transport) = (hop.port_or_default(), hop.transport);
        match &hop.host {
            Host::Ip(ip) => search.insert_addresses(0, &[*ip], port, transport, listeners),
            Host::Name(name) => {
                if hop.port.is_none() {
                    let second = hop.is_transport_open.then_some(Transport::Tcp);
                    let transports = [transport].into_iter().chain(second);
                    search.steps.extend(transports.map(|it| Step::Services(service(it, name), it)));
                }
                search.steps.push(Step::Host(name.clone(), port, transport));
            }
        }
        search
    }

    /// Whether another address may yet be found.
    pub fn has_more(&self) -> bool {
        !self.steps.is_empty() && self.tried.len() < MAX_TARGETS
    }

    pub fn next(&mut self) -> Next {
        while self.has_more() {
            let is_favourite =
                |step: &Step| matches!(step, Step::Ready(it) if Some(it.remote) == self.favourite);
            let at = (self.steps.iter().position(is_favourite))
                .or_else(|| self.favourite.and_then(|_| self.first_name()))
                .unwrap_or(0);
            let flow = match &self.steps[at] {
                Step::Services(name, _) => return Next::Ask(Query::Services(name.clone())),
                Step::Host(name, ..) => return Next::Ask(Query::Addresses(name.clone())),
                Step::Ready(flow) => *flow,
            };
            self.steps.remove(at);
            self.favourite = None;
            if !self.tried.contains(&flow.remote) {
                self.tried.push(flow.remote);
                return Next::Send(flow);
            }
        }
        Next::End(std::mem::take(&mut self.setback))
    }

    fn first_name(&self) -> Option<usize> {
        self.steps.iter().position(|step| !matches!(step, Step::Ready(_)))
    }

    pub fn handle_answer(&mut self, answer: &Answer, listeners: &Listeners, rng: &mut StdRng) {
        let Some(at) = self.first_name() else { return };
        match (self.steps.remove(at), answer) {
            (Step::Host(_, port, transport), Answer::Addresses(addresses)) => {
                self.insert_addresses(at, addresses, port, transport, listeners);
            }
            (Step::Host(name, ..), Answer::Failed(why)) => {
                self.setback = format!("cannot resolve {}: {why}", Shown(&name));
            }
            (Step::Services(name, transport), Answer::Services(records)) if !records.is_empty() => {
                let mut own = self.dialog.map(|dialog| StdRng::seed_from_u64(dialog.seed));
                let hosts: SmallVec<_> = in_order(records, own.as_mut().unwrap_or(rng))
                    .map(|record| Step::Host(record.target.clone(), record.port, transport))
                    .collect();
                if hosts.is_empty() {
                    // Another transport may be offered, but the name's own address is ruled out.
                    self.steps.retain(|step| matches!(step, Step::Services(..)));
                    self.setback = format!("{} says that there is no such service", Shown(&name));
                } else {
                    self.steps = hosts;
                }
            }
            // Name servers that fail are not waited for a second time. The hosts file may still help.
            (Step::Services(..), Answer::Failed(_)) => {
                self.steps.retain(|step| !matches!(step, Step::Services(..)));
            }
            _ => {}
        }
    }

    /// Takes those that a listener can reach; first those of the listener that the peer knows.
    fn insert_addresses(
        &mut self,
        at: usize,
        addresses: &[IpAddr],
        port: u16,
        transport: Transport,
        listeners: &Listeners,
    ) {
        let known = self.dialog.map(|dialog| dialog.flow.listener);
        let flow = |&ip| flow_to(SocketAddr::new(ip, port), transport, known, listeners);
        let mut flows: SmallVec<[Flow; 2]> = addresses.iter().filter_map(flow).collect();
        if flows.is_empty() {
            self.setback = format!("no address in sip.listen can reach {addresses:?}");
        }
        let favourite = self.favourite;
        flows.sort_by_key(|it| {
            (Some(it.remote) != favourite, Some(it.listener) != known, it.listener)
        });
        self.steps.insert_many(at, flows.into_iter().take(MAX_TARGETS).map(Step::Ready));
    }
}

/// `known` is the listener that the peer knows.
fn flow_to(
    to: SocketAddr,
    transport: Transport,
    known: Option<usize>,
    listeners: &Listeners,
) -> Option<Flow> {
    let ip = Some(to.ip().to_canonical()).filter(is_unicast)?;
    let listener = listeners.facing(ip, transport, known)?;
    Some(Flow::new(listener, transport, SocketAddr::new(ip, to.port())))
}

fn is_unicast(ip: &IpAddr) -> bool {
    !ip.is_unspecified() && !ip.is_multicast() && !matches!(ip, IpAddr::V4(ip) if ip.is_broadcast())
}

fn service(transport: Transport, name: &str) -> String {
    match transport {
        Transport::Udp => format!("_sip._udp.{name}"),
        Transport::Tls => format!("_sips._tcp.{name}"),
        _ => format!("_sip._tcp.{name}"),
    }
}

/// Lowest priority first, and within one priority by lots in proportion to weight (RFC 2782).
fn in_order<'a>(records: &'a [Service], rng: &mut StdRng) -> impl Iterator<Item = &'a Service> {
    let mut left: Vec<_> = records.iter().filter(|it| it.target != "." && it.port != 0).collect();
    // The same draws then give the same order, however a name server rotates its records.
    left.sort();
    // Weight 0 has a very small chance beside any other, and an even one among its like.
    let lots = |record: &Service| (u64::from(record.weight) * 1000).max(1);
    let draw = move || {
        let priority = left.first()?.priority;
        let rivals = left.iter().take_while(|record| record.priority == priority);
        let mut lot = rng.random_range(0..rivals.map(|record| lots(record)).sum::<u64>());
        let winner = left
            .iter()
            .position(|record| lot.checked_sub(lots(record)).map(|rest| lot = rest).is_none())?;
        Some(left.remove(winner))
    };
    std::iter::from_fn(draw).take(MAX_TARGETS)
}

#[cfg(test)]
mod tests {
    use super::*;

    /// How often each record comes first, second and so on, in 6000 draws.
    fn places<const N: usize>(records: [(u16, u16); N]) -> [[u32; N]; N] {
        let records = (1..).zip(records).map(|(port, (priority, weight))| Service {
            priority,
            weight,
            target: "host.test.".to_owned(),
            port,
        });
        let (records, mut rng) = (records.collect::<Vec<_>>(), StdRng::seed_from_u64(1));
        let mut places = [[0; N]; N];
        for _ in 0..6000 {
            for (place, record) in in_order(&records, &mut rng).enumerate() {
                places[usize::from(record.port) - 1][place] += 1;
            }
        }
        places
    }

    #[test]
    fn priority_decides_before_weight_and_weight_gives_the_share_of_first_tries() {
        let [backup, light, heavy] = places([(20, 65535), (10, 1), (10, 2)]);
        assert_eq!(backup, [0, 0, 6000]);
        assert!(light[0].abs_diff(2000) < 150 && heavy[0].abs_diff(4000) < 150, "{light:?}");
    }

    #[test]
    fn weight_zero_rarely_beats_another_and_shares_evenly_with_its_like() {
        let [one, other, weighty] = places([(0, 0), (0, 0), (0, 5)]);
        assert!(weighty[0] > 5980, "{weighty:?}");
        assert!(one[1].abs_diff(3000) < 150 && other[1].abs_diff(3000) < 150, "{one:?}");
    }
}
