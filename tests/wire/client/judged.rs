//! The client before outside judges: SIPp plays its server, and tshark reads its media.

use std::fmt::Write;
use std::net::UdpSocket;
use std::process::Command;

use crate::sipp::instance::Sipp;
use crate::support::{Call, Loopback, PATIENCE, Process, Sounds, Transport};

/// SIPp at port 5060, until it has had so many Call-IDs.
fn server(host: &Loopback, scenario: &str, calls: u32, more: &[&str]) -> Sipp {
    let mut command = Command::new("sipp");
    command.arg("-sf").arg(format!("{}/tests/sipp/{scenario}.xml", env!("CARGO_MANIFEST_DIR")));
    command
        .args(["-i", &host.ip.to_string(), "-p", "5060", "-nr", "-m", &calls.to_string()])
        .args(more);
    let sipp = Sipp::start(&mut command, host.port(5060));
    if more.iter().any(|word| word.contains(':')) {
        sipp
    } else {
        sipp.listening(Transport::Udp, host.port(5060))
    }
}

fn alice(host: &Loopback, options: &str, script: &str) -> Call {
    let place = format!("--user alice --server {} --listen {}", host.port(5060), host.port(5071));
    Call::start(&format!("{place} {options}"), script)
}

#[test]
fn sipp_passes_an_emergency_call_its_info_and_its_cancellation() {
    let host = Loopback::claim();
    let mut sipp = server(&host, "server-emergency", 1, &[]);
    let script = "call fire --emergency --alert --floor --associated-group north\n\
        expect established warnings=149\nexpect granted\nexpect states states=MEG2 states=MEGC3 states=MEA1\n\
        cancel\nexpect refused status=403\nexpect states states=MEG2\n\
        cancel\nexpect states states=MEG1 states=MEGC1\nhang-up";
    alice(&host, "", script).passes();
    sipp.passes();
}

#[test]
fn sipp_passes_the_answers_to_its_invitations() {
    let host = Loopback::claim();
    let script = "expect incoming kind=private party=bob\nanswer\n\
        expect states states=MEPP2\nexpect states states=MEPP1\nexpect ended";
    let mut client = alice(&host, "", script);
    server(&host, "server-invites", 1, &[&host.port(5071).to_string()]).passes();
    client.passes();
}

#[test]
fn sipp_passes_a_registration_with_digest_and_the_requests_of_a_plain_client() {
    let host = Loopback::claim();
    let mut sipp = server(&host, "server-participating", 6, &[]);
    let script = "affiliate fire\nexpect affiliated group=fire\n\
        call bob --private --commencement automatic\nexpect failed status=403 warnings=107";
    alice(&host, "--register --password secret --pre-established", script).passes();
    sipp.passes();
}

/// What tshark makes of the datagrams, a line for each.
fn dissected(datagrams: &[Vec<u8>], decode_as: &str, fields: &[&str]) -> Vec<String> {
    let folder = tempfile::tempdir().unwrap();
    let dump = datagrams.iter().fold(String::new(), |mut dump, datagram| {
        let bytes: Vec<_> = datagram.iter().map(|byte| format!("{byte:02x}")).collect();
        writeln!(dump, "000000 {}", bytes.join(" ")).unwrap();
        dump
    });
    let [text, pcap] = ["dump", "pcap"].map(|name| folder.path().join(name));
    std::fs::write(&text, dump).unwrap();
    assert!(
        Process::start(Command::new("text2pcap").args(["-u", "1000,2000"]).args([&text, &pcap]))
            .wait()
            .success()
    );
    let mut tshark = Command::new("tshark");
    tshark.arg("-r").arg(pcap).args([
        "-d",
        &format!("udp.port==2000,{decode_as}"),
        "-d",
        "rtp.pt==96,amr",
    ]);
    tshark.args([
        "-o",
        "amr.mode:Wideband AMR",
        "-o",
        "amr.encoding.version:RFC 3267 BW-efficient",
    ]);
    tshark
        .args(["-T", "fields", "-e", "_ws.expert"])
        .args(fields.iter().flat_map(|field| ["-e", field]));
    let mut tshark = Process::start(&mut tshark);
    assert!(tshark.wait().success());
    tshark.read("stdout").lines().map(|line| line.replace('\t', "|")).collect()
}

#[test]
fn sipp_passes_a_private_call_and_tshark_its_floor_control_and_speech() {
    let (host, sounds) = (Loopback::claim(), Sounds::new());
    let [speech, floor] = [6100, 6102].map(|port| UdpSocket::bind(host.port(port)).unwrap());
    let receive = |socket: &UdpSocket| {
        let mut datagram = [0; 256];
        socket.set_read_timeout(Some(PATIENCE)).unwrap();
        socket
            .recv_from(&mut datagram)
            .map(|(length, source)| (datagram[..length].to_vec(), source))
            .unwrap()
    };
    let mut sipp = server(&host, "server-private", 1, &[]);
    let options = "bob --private --privacy --anonymize --commencement manual --play @speech.awb";
    let mut client = alice(&host, &sounds.at(options), "");

    let (request, source) = receive(&floor);
    // Floor Granted that asks for a Floor Ack, with the audio SSRC 0x0a0b0c0d. Later, Floor Idle.
    floor.send_to(b"\x91\xcc\x00\x04SSRCMCPT\x0e\x06\x0a\x0b\x0c\x0d\0\0", source).unwrap();
    let control = [request, receive(&floor).0, receive(&floor).0];
    floor.send_to(b"\x85\xcc\x00\x03SSRCMCPT\x08\x02\x00\x01", source).unwrap();
    client.passes();
    sipp.passes();

    let fields = ["priority", "floor_ind", "source", "msg_type"]
        .map(|name| format!("rtcp.app_data.mcptt.{name}"));
    let fields: Vec<_> = ["rtcp.app.name", "rtcp.app.subtype"]
        .into_iter()
        .chain(fields.iter().map(|it| &**it))
        .collect();
    assert_eq!(
        dissected(&control, "rtcp", &fields),
        ["|MCPT|0|5|33792||", "|MCPT|10|||0|1", "|MCPT|4||33792||"]
    );
    let packets: Vec<_> = (0..Sounds::FRAMES).map(|_| receive(&speech).0).collect();
    let wanted = Sounds::amr_frames()
        .into_iter()
        .zip(0..)
        .map(|(frame, at)| format!("|0x0a0b0c0d|{}|15|{}", u8::from(at == 0), frame[0] >> 3));
    let fields = ["rtp.ssrc", "rtp.marker", "amr.wb.cmr", "amr.wb.toc.ft"];
    assert_eq!(dissected(&packets, "rtp", &fields), wanted.collect::<Vec<_>>());
}
