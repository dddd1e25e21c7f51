//! Made-up captures.

/// A UDP packet in an Ethernet frame.
#[derive(Clone, Copy)]
pub(crate) struct Udp {
    pub(crate) time: f64,
    pub(crate) port: u16,
    pub(crate) id: u16,
    /// Of the frame, without a tag.
    pub(crate) bytes: usize,
    /// What forwarding changes: the MAC addresses, the TTL, the DSCP and the checksums.
    pub(crate) hop: u8,
    pub(crate) has_tag: bool,
    /// The last byte of its source address.
    pub(crate) host: u8,
    pub(crate) is_ipv6: bool,
}

impl Udp {
    pub(crate) fn new(time: f64, port: u16, id: u16, bytes: usize) -> Self {
        Self {
            time,
            port,
            id,
            bytes,
            hop: 0,
            has_tag: false,
            host: 1,
            is_ipv6: false,
        }
    }

    pub(crate) fn frame(&self) -> Vec<u8> {
        let hop = self.hop;
        let mut frame = vec![2 + 2 * hop; 12];
        if self.has_tag {
            frame.extend([0x81, 0, 0, 7]);
        }
        let payload = self.bytes - if self.is_ipv6 { 54 } else { 34 };
        let length = |more: usize| ((payload + more) as u16).to_be_bytes();
        if self.is_ipv6 {
            frame.extend([0x86, 0xdd, 0x60 + hop, 0, 0, hop]);
            frame.extend(length(0));
            frame.extend([17, 64 - hop]);
            frame.extend([[self.host; 16], [9; 16]].concat());
        } else {
            frame.extend([8, 0, 0x45, hop]);
            frame.extend([length(20), self.id.to_be_bytes(), [0x40, 0]].concat());
            frame.extend([64 - hop, 17, hop, hop, 10, 0, 0, self.host, 10, 0, 1, 1]);
        }
        frame.extend([[0x30, 0x39], self.port.to_be_bytes(), length(0), [hop; 2]].concat());
        frame.extend(self.id.to_be_bytes().iter().cycle().take(payload - 8));
        frame
    }
}

/// A pcap file with nanoseconds, which keeps so many bytes of each frame.
pub(crate) fn pcap(packets: &[Udp], snap_length: usize) -> Vec<u8> {
    let frames = packets.iter().map(|own| (own.time, own.frame()));
    pcap_of(frames, 1, snap_length)
}

/// The same of any `frames` of this `link_type`, each with its time.
pub(crate) fn pcap_of(
    frames: impl Iterator<Item = (f64, Vec<u8>)>,
    link_type: u32,
    snap_length: usize,
) -> Vec<u8> {
    let header = [
        0xa1b2_3c4d,
        0x0004_0002,
        0,
        0,
        snap_length as u32,
        link_type,
    ];
    let mut file = header.map(u32::to_le_bytes).concat();
    for (time, frame) in frames {
        let kept = frame.len().min(snap_length);
        let time = (1_700_000_000 * 1_000_000_000 + (time * 1e9).round() as i64) as u64;
        let fields = [
            time / 1_000_000_000,
            time % 1_000_000_000,
            kept as u64,
            frame.len() as u64,
        ];
        file.extend(fields.map(|field| (field as u32).to_le_bytes()).concat());
        file.extend(&frame[..kept]);
    }
    file
}
