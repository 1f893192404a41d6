// A model of an overlay that writes the captures of its nodes, on planes and in states that a kernel lab cannot give.
// Each node accepts only its own port, instance and MAC address, and a host answers what reaches it.

import { createHash } from 'node:crypto';
import { concat, fromHex } from '@support/bytes.ts';
import { integers, pcapFile } from '@support/capture-files.ts';
import { parseAddress } from '@underpass/codecs';
import { buildPacket, ethernetFrame, ipPacket } from '@underpass/codecs/wire';
import { diagnoseCaptures } from '@underpass/diagnose';

const word = (value) => integers(4, [value], false);
const isIpv4 = (packet) => packet[0] >> 4 === 4;
const etherTypeOf = (packet) => (isIpv4(packet) ? '0800' : '86dd');

/** Each plane's header, from its specification. `frames`: it carries Ethernet. */
export const PLANES = {
  vxlan: { port: 4789, frames: true, header: (vni) => concat(fromHex('08000000'), word(vni << 8)) },
  geneve: { port: 6081, frames: true, header: (vni) => concat(fromHex('00006558'), word(vni << 8)) },
  'vxlan-gpe': {
    port: 4790,
    header: (vni, packet) => concat(fromHex(isIpv4(packet) ? '0c000001' : '0c000002'), word(vni << 8)),
  },
  lisp: { port: 4341, header: (vni) => concat(fromHex('08000000'), word(vni << 8)) },
  gue: {
    port: 6080,
    lacksInstance: true,
    header: (_, packet) => fromHex(isIpv4(packet) ? '00040000' : '00290000'),
  },
  gue1: { port: 6080, lacksInstance: true, header: () => fromHex('') },
  nvgre: { protocol: () => 47, frames: true, header: (vni) => concat(fromHex('20006558'), word(vni << 8)) },
  gre: {
    protocol: () => 47,
    header: (key, packet) => concat(fromHex(`2000${etherTypeOf(packet)}`), word(key)),
  },
  'gtp-u': {
    port: 2152,
    lacksInstance: true,
    header: (_, packet) => concat(word(0x30ff0000 + packet.length), word(77)),
  },
  etherip: { protocol: () => 97, frames: true, lacksInstance: true, header: () => fromHex('3000') },
  'in-ip': {
    protocol: (packet) => (isIpv4(packet) ? 4 : 41),
    lacksInstance: true,
    header: () => fromHex(''),
  },
};

const Tcp = { syn: 0x02, synAck: 0x12, ack: 0x10, push: 0x18, reset: 0x14 };
/** The type and code of each ICMP error, for IPv4 and for IPv6. */
const ERRORS = {
  port: [3, 3, 1, 4],
  host: [3, 1, 1, 3],
  prohibited: [3, 13, 1, 1],
  tooBig: [3, 4, 2, 0],
  expired: [11, 0, 3, 0],
};
export const BROADCAST = 'ff:ff:ff:ff:ff:ff';

export class Overlay {
  time = 0;
  /** Says how many copies of an outer packet arrive. It is given the packet's description. */
  path = (_packet) => 1;
  /** Says whether a host takes an inner packet that reached its node. */
  accepts = (_packet) => true;
  #draws = 0;
  #identification = 1;

  constructor({ plane = 'vxlan', outer = 4, inner = 4, routed = true, seed = 1 } = {}) {
    Object.assign(this, {
      plane,
      format: PLANES[plane],
      outer,
      inner,
      seed,
      routed: routed || !PLANES[plane].frames,
    });
    this.vni = this.between(1, 0xfffff);
    // On one segment the TTL is the same at both ends, so it cannot tell which capture is which.
    this.hops = this.between(0, 2);
    [this.a, this.b, this.c] = [1, 2, 3].map((index) => this.#node(index));
    this.nodes = [this.a, this.b, this.c];
  }

  between(least, most) {
    const hash = createHash('sha256')
      .update(`${this.seed} ${this.#draws++}`)
      .digest();
    return least + (hash.readUInt32BE() % (most - least + 1));
  }

  mac() {
    return ['02', ...Array.from({ length: 5 }, () => this.between(16, 255).toString(16))].join(':');
  }

  outerAddress(index) {
    return this.outer === 4
      ? `172.20.${index}.${this.between(2, 250)}`
      : `2001:db8:${index}::${this.between(2, 9999)}`;
  }

  host(node) {
    const subnet = this.routed ? node.index : 0;
    const number = 60 * node.index + node.hosts++;
    const address = this.inner === 4 ? `10.9.${subnet}.${number}` : `fd00:9:${subnet + 1}::${number}`;
    return { node, address, mac: this.mac() };
  }

  #node(index) {
    const address = this.outerAddress(index);
    const node = {
      index,
      address,
      addresses: [address],
      port: this.format.port,
      vni: this.vni,
      mac: this.mac(),
      hosts: 1,
      records: [],
      skew: 0,
    };
    /** What it wrongly believes of its peers, or is told to use for them. */
    node.uses = {};
    node.pod = this.host(node);
    return node;
  }

  wait(seconds) {
    this.time += seconds;
  }

  record(node, packet) {
    const ends = { source: fromHex('020000000001'), destination: fromHex('020000000002') };
    const micros = Math.round((100 + this.time + node.skew) * 1e6);
    node.records.push({
      bytes: ethernetFrame(ends, packet),
      seconds: 1.7e9 + Math.floor(micros / 1e6),
      fraction: micros % 1e6,
    });
    this.wait(0.00002);
  }

  packet(from, to, fields) {
    const ends = { source: parseAddress(from), destination: parseAddress(to) };
    const protocol = ends.source.length === 4 ? 1 : 58;
    return buildPacket({ ...ends, protocol, identification: this.#identification++, ...fields });
  }

  error(from, to, kind, quoted, fields = {}) {
    const [type, code] = ERRORS[kind].slice(from.includes(':') ? 2 : 0);
    return this.packet(from, to, { type, code, payload: quoted.subarray(0, 200), ...fields });
  }

  wrap(from, to, inner, { port, vni, sourcePort = 50000, ttl = 64 }) {
    const ends = { source: parseAddress(from), destination: parseAddress(to) };
    const payload = concat(this.format.header(vni, inner), inner);
    if (this.format.protocol) return ipPacket(ends, this.format.protocol(inner), payload, { ttl });
    return buildPacket({ ...ends, protocol: 17, sourcePort, destinationPort: port, payload, ttl });
  }

  /** Sends a packet from one host to another, and says whether that host got it. */
  carry(from, to, packet, { flow = 0, etherType = undefined, mac = undefined, via = to.node } = {}) {
    const near = from.node;
    const [ownMac, rightMac] = this.routed ? [near.mac, via.mac] : [from.mac, to.mac];
    const sent = {
      address: via.address,
      port: near.port,
      vni: near.vni,
      mac: mac ?? rightMac,
      ...near.uses,
      sourcePort: 40000 + ((flow * 7919) % 20011),
    };
    const ends = { source: parseAddress(ownMac), destination: parseAddress(mac ?? sent.mac) };
    const inner = this.format.frames ? ethernetFrame(ends, packet, etherType) : packet;
    const outer = this.wrap(near.address, sent.address, inner, sent);
    this.record(near, outer);
    const far = this.nodes.find(({ addresses }) => addresses.includes(sent.address));
    const copies = this.path({
      from: near,
      to: far,
      size: outer.length,
      sourcePort: sent.sourcePort,
      bytes: outer,
    });
    this.wait(0.0003);
    for (let copy = 0; far && copy < copies; copy++)
      this.record(far, this.wrap(near.address, sent.address, inner, { ...sent, ttl: 64 - this.hops }));
    const isAccepted =
      far === to.node && sent.port === far.port && (this.format.lacksInstance || sent.vni === far.vni);
    const isAddressed =
      !this.format.frames || mac === BROADCAST || [rightMac, to.node.virtualMac].includes(sent.mac);
    return copies > 0 && isAccepted && isAddressed && !to.isAbsent && this.accepts({ from, to, packet });
  }

  send(from, to, fields, flow) {
    return this.carry(
      from,
      to,
      this.packet(from.address, to.address, { ttl: this.routed ? 63 : 64, ...fields }),
      { flow },
    );
  }

  ping(from, to, { count = 3, size = 56, interval = 0.2 } = {}) {
    const id = this.between(1, 30000);
    for (let sequence = 1; sequence <= count; sequence++) {
      const echo = { rest: id * 0x10000 + sequence, payload: new Uint8Array(size).fill(sequence) };
      if (this.send(from, to, echo, 1)) this.send(to, from, { ...echo, type: this.inner === 4 ? 0 : 129 }, 1);
      this.wait(interval);
    }
  }

  /** Asks for a host's MAC address up to three times, flooding the request to `peers`. */
  resolve(from, to, peers = [to.node]) {
    const message = (operation, sender, target) =>
      concat(
        fromHex(`0001 0800 06 04 000${operation}`),
        ...[sender.mac, sender.address, target.mac, target.address].map(parseAddress),
      );
    for (let tries = 0; tries < 3; tries++) {
      const request = message(1, from, { ...to, mac: '00:00:00:00:00:00' });
      const heard = peers.map((via) =>
        this.carry(from, to, request, { etherType: 0x0806, mac: BROADCAST, via }),
      );
      if (heard.includes(true) && this.carry(to, from, message(2, to, from), { etherType: 0x0806 }))
        return true;
      this.wait(1);
    }
    return false;
  }

  /** Sends datagrams. `answer` is `reply`, `none`, or the kind of ICMP error that `by` sends. */
  udp(from, to, { count = 3, port = 53, answer = 'reply', by = to, size = 30 } = {}) {
    const own = this.between(32768, 60000);
    for (let index = 0; index < count; index++) {
      const payload = new Uint8Array(size).fill(index);
      const fields = { protocol: 17, sourcePort: own, destinationPort: port, payload };
      const packet = this.packet(from.address, to.address, { ...fields, ttl: this.routed ? 63 : 64 });
      if (this.carry(from, to, packet, { flow: own }) && answer !== 'none') {
        if (answer === 'reply')
          this.send(to, from, { ...fields, sourcePort: port, destinationPort: own }, own);
        else this.carry(by, from, this.error(by.address, from.address, answer, packet), { flow: 2 });
      }
      this.wait(0.05);
    }
  }

  /** Opens a connection. It gives a function that sends data on it, or undefined if it did not open. */
  connect(from, to, { port = 80, isClosed = false } = {}) {
    const own = this.between(32768, 60000);
    const sides = [
      { host: from, port: own, next: this.between(1, 2 ** 30) },
      { host: to, port, next: this.between(1, 2 ** 30) },
    ];
    const segment = (side, flags, length = 0, acknowledged = 0) => {
      const [self, peer] = [sides[side], sides[1 - side]];
      const acknowledgment = flags === Tcp.syn ? 0 : peer.next + acknowledged;
      const payload = new Uint8Array(length).fill(self.next);
      const fields = {
        protocol: 6,
        sourcePort: self.port,
        destinationPort: peer.port,
        sequence: self.next,
        acknowledgment,
        flags,
        payload,
      };
      return this.send(self.host, peer.host, fields, own);
    };
    const persist = (attempt) =>
      [0.21, 0.42, 0.84, 1.7].some((pause) => {
        if (attempt()) return true;
        this.wait(pause);
        return false;
      });
    if (
      !persist(() => segment(0, Tcp.syn) && segment(1, isClosed ? Tcp.reset : Tcp.synAck, 0, 1)) ||
      isClosed
    )
      return undefined;
    for (const side of sides) side.next++;
    segment(0, Tcp.ack);
    return (length, side = 0) => {
      const isThrough = persist(
        () => segment(side, Tcp.push, length) && segment(1 - side, Tcp.ack, 0, length),
      );
      sides[side].next += length;
      this.wait(0.01);
      return isThrough;
    };
  }

  /** What a user would try: a ping, a lookup and a download. */
  converse(from, to) {
    if (!this.routed && this.inner === 4 && !this.resolve(from, to)) return;
    this.ping(from, to);
    this.udp(from, to, { count: 2 });
    const write = this.connect(from, to);
    if (write?.(100)) write(1200, 1);
  }

  report(...nodes) {
    return diagnoseCaptures(
      nodes.map(({ index, records }) => ({ name: `node${index}.pcap`, chunks: [pcapFile(records)] })),
    );
  }
}
