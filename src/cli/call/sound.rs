//! Sound files: AMR-WB as RFC 4867 5 stores it, and WAV for PCMU. Nothing is transcoded.

use std::fs::File;
use std::io::{BufWriter, Read, Write};
use std::path::{Path, PathBuf};

use audio_codec_algorithms::{decode_ulaw, encode_ulaw};
use bytes::Bytes;
use hound::{SampleFormat, WavReader, WavSpec, WavWriter};

use crate::client::{PCMU_FRAME, Sound};
use crate::mcptt::amr;
use crate::mcptt::sdp::Codec;

const AMR_WB_MAGIC: &[u8] = b"#!AMR-WB\n";
const TELEPHONE: WavSpec = WavSpec {
    channels: 1,
    sample_rate: 8000,
    bits_per_sample: 16,
    sample_format: SampleFormat::Int,
};
/// More than an hour of either kind.
const MAX_FILE: u64 = 64 << 20;

/// The content tells the kind, whatever the name.
pub(super) fn read(path: &Path) -> Result<Sound, String> {
    let mut bytes = Vec::new();
    let outcome = File::open(path).and_then(|file| file.take(MAX_FILE + 1).read_to_end(&mut bytes));
    let sound = outcome.map_err(|error| error.to_string()).and_then(|_| parse(bytes.into()));
    sound.map_err(|why| format!("cannot play {}: {why}", path.display()))
}

fn parse(bytes: Bytes) -> Result<Sound, String> {
    let (codec, frames) = if bytes.len() as u64 > MAX_FILE {
        return Err(format!("it is larger than {} MiB", MAX_FILE >> 20));
    } else if bytes.starts_with(AMR_WB_MAGIC) {
        (Codec::AMR_WB, amr_frames(bytes.slice(AMR_WB_MAGIC.len()..))?)
    } else if bytes.starts_with(b"RIFF") {
        (Codec::PCMU, pcmu_frames(&bytes)?)
    } else {
        return Err("it is neither a WAV file nor a single-channel AMR-WB file".to_owned());
    };
    match frames.is_empty() {
        true => Err("it holds no sound".to_owned()),
        false => Ok(Sound { codec, frames: frames.into() }),
    }
}

fn amr_frames(mut rest: Bytes) -> Result<Vec<Bytes>, String> {
    let mut frames = Vec::new();
    while let Some(&header) = rest.first() {
        let size = amr::stored_size(header).filter(|&size| size <= rest.len());
        let size = size.ok_or_else(|| {
            format!("frame {} is cut short, or of no known type", frames.len() + 1)
        })?;
        frames.push(rest.split_to(size));
    }
    Ok(frames)
}

/// The last frame is filled up with silence.
fn pcmu_frames(wav: &[u8]) -> Result<Vec<Bytes>, String> {
    const ADVICE: &str = "it must be 16-bit PCM, mono, at 8000 Hz, as `sox IN -r 8000 -c 1 -b 16 -e signed OUT.wav` makes it";
    let reader = WavReader::new(wav).map_err(|error| format!("{error}; {ADVICE}"))?;
    if reader.spec() != TELEPHONE {
        return Err(ADVICE.to_owned());
    }
    let samples: Result<Vec<_>, _> =
        reader.into_samples().map(|sample| sample.map(encode_ulaw)).collect();
    let mut samples = samples.map_err(|error| error.to_string())?;
    samples.resize(samples.len().next_multiple_of(PCMU_FRAME), encode_ulaw(0));
    Ok(samples.chunks(PCMU_FRAME).map(Bytes::copy_from_slice).collect())
}

/// The codec that a file of this name records.
pub(super) fn codec_for(path: &Path) -> Result<Codec, String> {
    match path.extension().map(|it| it.to_string_lossy().to_ascii_lowercase()).as_deref() {
        Some("awb" | "amr") => Ok(Codec::AMR_WB),
        Some("wav") => Ok(Codec::PCMU),
        _ => Err(format!("cannot record to {}: its name must end in .awb or .wav", path.display())),
    }
}

/// All that one user hears, burst after burst.
pub(super) struct Recording {
    path: PathBuf,
    writer: Writer,
}

enum Writer {
    AmrWb(BufWriter<File>),
    Wav(WavWriter<BufWriter<File>>),
}

impl Recording {
    pub fn create(path: PathBuf) -> Result<Self, String> {
        let codec = codec_for(&path)?;
        let create = || -> hound::Result<_> {
            let mut file = BufWriter::new(File::create(&path)?);
            Ok(match codec == Codec::PCMU {
                true => Writer::Wav(WavWriter::new(file, TELEPHONE)?),
                false => file.write_all(AMR_WB_MAGIC).map(|()| Writer::AmrWb(file))?,
            })
        };
        let mut recording = Self { writer: create().map_err(|error| failed(&path, &error))?, path };
        recording.flush().map(|()| recording)
    }

    /// The sound must be in the file's codec.
    pub fn add(&mut self, sound: &Sound) -> Result<(), String> {
        let outcome = sound.frames.iter().try_for_each(|frame| match &mut self.writer {
            Writer::AmrWb(file) => Ok(file.write_all(frame)?),
            Writer::Wav(wav) => {
                frame.iter().try_for_each(|&sample| wav.write_sample(decode_ulaw(sample)))
            }
        });
        outcome.map_err(|error| failed(&self.path, &error))
    }

    /// Leaves a whole file, to which more can be added.
    pub fn flush(&mut self) -> Result<(), String> {
        let outcome = match &mut self.writer {
            Writer::AmrWb(file) => file.flush().map_err(Into::into),
            Writer::Wav(wav) => wav.flush(),
        };
        outcome.map_err(|error| failed(&self.path, &error))
    }
}

fn failed(path: &Path, error: &hound::Error) -> String {
    format!("cannot record to {}: {error}", path.display())
}
