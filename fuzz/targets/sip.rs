#![no_main]

use mcpttd::fuzz::SIP;

libfuzzer_sys::fuzz_target!(init: SIP.sow(), |input: &[u8]| (SIP.check)(input));
