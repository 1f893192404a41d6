import { concat } from '@support/bytes.ts';
import { parseAddress } from '@underpass/codecs';
import { ethernetFrame } from '@underpass/codecs/wire';
import { describe, expect, it } from 'vitest';
import { BROADCAST, Overlay, PLANES } from './overlay.ts';

const SEED = Number(process.env.SEED ?? 1995);
const hasPort = ({ format }) => format.port !== undefined;
/** LISP and GTP cannot be told by their content, so on an unknown port the user has to name them. */
const isFoundAnywhere = (net) => hasPort(net) && !['lisp', 'gtp-u'].includes(net.plane);
const hasInstance = ({ format }) => !format.lacksInstance;
const hasFrames = ({ format }) => format.frames;
const isBridged = ({ routed, inner }) => !routed && inner === 4;
const ask = (net) => net.converse(net.a.pod, net.b.pod);
const askBothWays = (net) => {
  ask(net);
  net.converse(net.b.pod, net.a.pod);
};
const manyFlows = (net, count = 16) =>
  Array.from({ length: count }, () => net.udp(net.a.pod, net.b.pod, { port: 7000 }));
/** `peer` sends to a second address of `node`. */
const anycast = (net, node, peer) => {
  peer.uses.address = net.outerAddress(6 + node.index);
  node.addresses.push(peer.uses.address);
};
const router = (net) => (net.outer === 4 ? '172.20.9.1' : '2001:db8:9::1');

/** The path drops what `matches`, and a router tells the sender. */
const refuse = (net, kind, matches, fields = {}) => {
  net.path = (packet) => {
    if (!matches(packet)) return 1;
    net.record(packet.from, net.error(router(net), packet.from.address, kind, packet.bytes, fields));
    return 0;
  };
};

/** Each has its cause, its name, what it does, and the overlays on which it can happen. `alone`: what a's capture shows. */
const OUTAGES = [
  [
    'tunnel-blocked',
    'nothing reaches b',
    (net) => {
      net.path = ({ to }) => Number(to !== net.b);
      ask(net);
    },
    { alone: 'unanswered' },
  ],
  [
    'tunnel-blocked',
    'nothing reaches a',
    (net) => {
      net.path = ({ to }) => Number(to !== net.a);
      ask(net);
    },
    { alone: 'unanswered' },
  ],
  [
    'tunnel-blocked',
    'nothing passes either way',
    (net) => {
      net.path = () => 0;
      askBothWays(net);
    },
    { alone: 'unanswered' },
  ],
  [
    'tunnel-blocked',
    'one-way UDP does not arrive',
    (net) => {
      net.path = () => 0;
      net.udp(net.a.pod, net.b.pod, { port: 514, answer: 'none' });
    },
  ],
  [
    'tunnel-blocked',
    'it breaks during the capture',
    (net) => {
      ask(net);
      net.path = () => 0;
      net.ping(net.a.pod, net.b.pod, { count: 5 });
    },
    { alone: 'unanswered' },
  ],
  [
    'tunnel-blocked',
    'one peer of two is cut off',
    (net) => {
      net.path = ({ to }) => Number(to !== net.b);
      net.converse(net.a.pod, net.c.pod);
      net.ping(net.a.pod, net.b.pod);
    },
    { alone: 'unanswered' },
  ],
  [
    'tunnel-rejected',
    'a router prohibits it',
    (net) => {
      refuse(net, 'prohibited', () => true);
      ask(net);
    },
    { alone: 'tunnel-rejected' },
  ],
  [
    'tunnel-rejected',
    'the answers are refused',
    (net) => {
      refuse(net, 'prohibited', ({ to }) => to === net.a);
      ask(net);
    },
  ],
  [
    'tunnel-rejected',
    'the underlay loops',
    (net) => {
      refuse(net, 'expired', () => true);
      ask(net);
    },
    { alone: 'tunnel-rejected' },
  ],
  [
    'inner-rejected',
    'a firewall rejects DNS',
    (net) => net.udp(net.a.pod, net.b.pod, { answer: 'port', by: net.host(net.b) }),
    { alone: 'inner-rejected' },
  ],
  [
    'inner-rejected',
    'the host prohibits it',
    (net) => {
      ask(net);
      net.udp(net.a.pod, net.b.pod, { answer: 'prohibited' });
    },
    { alone: 'inner-rejected' },
  ],
  [
    'port-mismatch',
    'b has another port',
    (net) => {
      net.b.port = 23456;
      askBothWays(net);
    },
    { needs: isFoundAnywhere, alone: 'port-mismatch' },
  ],
  [
    'port-mismatch',
    'b answers to another port',
    (net) => {
      net.b.uses.port = 23456;
      askBothWays(net);
    },
    { needs: isFoundAnywhere },
  ],
  [
    'instance-mismatch',
    'b has another VNI',
    (net) => {
      net.b.vni++;
      askBothWays(net);
    },
    { needs: hasInstance, alone: 'instance-mismatch' },
  ],
  [
    'instance-mismatch',
    'b answers with another VNI',
    (net) => {
      net.b.uses.vni = net.vni + 1;
      ask(net);
    },
    { needs: hasInstance },
  ],
  [
    'wrong-endpoint',
    'a has a private address for b',
    (net) => {
      net.a.uses.address = net.outerAddress(7);
      askBothWays(net);
    },
    { alone: 'wrong-endpoint' },
  ],
  [
    'wrong-endpoint',
    'b answers to a third node',
    (net) => {
      net.b.uses.address = net.c.address;
      ask(net);
    },
    { alone: 'unanswered' },
  ],
  [
    'wrong-endpoint',
    'b answers pings to nowhere',
    (net) => {
      net.b.uses.address = net.outerAddress(7);
      net.ping(net.a.pod, net.b.pod);
    },
  ],
  [
    'stale-mac',
    "a has b's old MAC address",
    (net) => {
      net.a.uses.mac = net.mac();
      net.ping(net.a.pod, net.b.pod);
      net.ping(net.b.pod, net.a.pod);
    },
    { needs: hasFrames, alone: 'stale-mac' },
  ],
  [
    'stale-mac',
    'b gets a new MAC address during the capture',
    (net) => {
      askBothWays(net);
      net.a.uses.mac = net.b.mac;
      net.b.mac = net.mac();
      askBothWays(net);
    },
    { needs: (net) => hasFrames(net) && net.routed, alone: 'stale-mac' },
  ],
  [
    'duplicate-mac',
    'c was cloned from b',
    (net) => {
      [net.c.mac, net.c.pod.mac, net.a.uses.address] = [net.b.mac, net.b.pod.mac, net.c.address];
      for (const node of [net.b, net.c, net.b]) net.ping(node.pod, net.a.pod, { count: 2 });
    },
    { needs: hasFrames, alone: 'duplicate-mac' },
  ],
  [
    'not-tunnelled',
    'answers take the default route',
    (net) => {
      net.accepts = ({ from, to }) =>
        void net.record(
          net.b,
          net.packet(to.address, from.address, { type: net.inner === 4 ? 0 : 129, rest: 0x70001 }),
        );
      for (const sequence of [1, 2, 3]) {
        net.send(net.a.pod, net.b.pod, { rest: 0x70000 + sequence });
        net.wait(0.2);
      }
    },
    { alone: 'unanswered' },
  ],
  [
    'unanswered',
    'the far node drops it all',
    (net) => {
      net.accepts = () => false;
      ask(net);
    },
    { alone: 'unanswered' },
  ],
  [
    'unanswered',
    'nothing is answered, and the VNIs hold identities',
    (net) => {
      net.accepts = () => false;
      net.b.vni += 2;
      askBothWays(net);
      net.a.vni++;
      ask(net);
    },
    { needs: hasInstance, alone: 'unanswered' },
  ],
  [
    'unanswered',
    'only ARP is answered',
    (net) => {
      net.accepts = ({ packet }) => packet[0] === 0;
      ask(net);
    },
    { needs: isBridged, alone: 'unanswered' },
  ],
  [
    'mtu',
    'a download hangs',
    (net) => {
      net.path = ({ size }) => Number(size < 1200);
      ask(net);
    },
  ],
  [
    'mtu',
    'an upload hangs',
    (net) => {
      net.path = ({ size }) => Number(size < 1200);
      net.connect(net.a.pod, net.b.pod)(1300);
    },
    { alone: 'mtu' },
  ],
  [
    'mtu',
    'large pings fail',
    (net) => {
      net.path = ({ size }) => Number(size < 1400);
      for (const size of [1400, 56, 1000]) net.ping(net.a.pod, net.b.pod, { size });
    },
    { alone: 'mtu' },
  ],
  [
    'mtu',
    'large one-way datagrams fail',
    (net) => {
      net.path = ({ size }) => Number(size < 1400);
      for (const size of [30, 1400]) net.udp(net.a.pod, net.b.pod, { port: 514, answer: 'none', size });
    },
  ],
  [
    'mtu',
    'a router reports it in vain',
    (net) => {
      refuse(net, 'tooBig', ({ size }) => size > 1280, { rest: 1280 });
      net.connect(net.a.pod, net.b.pod)(1300);
    },
    { alone: 'mtu' },
  ],
  [
    'bad-path',
    'one path of three is dead',
    (net) => {
      net.path = ({ to, sourcePort }) => Number(to === net.a || sourcePort % 3 > 0);
      manyFlows(net, 30);
    },
    { needs: hasPort, alone: 'bad-path' },
  ],
  [
    'bad-path',
    'one path back is dead',
    (net) => {
      net.path = ({ to, sourcePort }) => Number(to === net.b || sourcePort % 3 > 0);
      manyFlows(net, 30);
    },
    { needs: hasPort, alone: 'bad-path' },
  ],
  [
    'loss',
    'a fifth is lost',
    (net) => {
      net.path = () => Number(net.between(0, 4) > 0);
      manyFlows(net);
    },
  ],
  [
    'loss',
    'a tenth of the answers is lost',
    (net) => {
      net.path = ({ to }) => Number(to === net.b || net.between(0, 9) > 0);
      net.ping(net.a.pod, net.b.pod, { count: 80 });
    },
  ],
  [
    'duplication',
    'a fifth comes twice',
    (net) => {
      net.path = () => (net.between(0, 4) > 0 ? 1 : 2);
      net.ping(net.a.pod, net.b.pod, { count: 30 });
    },
  ],
  [
    'duplication',
    'all that goes to b comes twice',
    (net) => {
      net.path = ({ to }) => (to === net.b ? 2 : 1);
      ask(net);
    },
  ],
  [
    'reordering',
    'some packets overtake others',
    (net) => {
      net.udp(net.a.pod, net.b.pod, { count: 30, port: 514, answer: 'none' });
      const { records } = net.b;
      for (const at of [3, 11, 20])
        [records[at].bytes, records[at + 1].bytes] = [records[at + 1].bytes, records[at].bytes];
    },
  ],
  [
    'loop',
    'a packet is wrapped again and again',
    (net) => {
      let packet = net.packet(net.a.pod.address, net.b.pod.address, {});
      const ends = { source: parseAddress(net.a.mac), destination: parseAddress(net.b.mac) };
      for (let wraps = 0; wraps < 6; wraps++) {
        packet = net.wrap(
          net.a.address,
          net.b.address,
          net.format.frames ? ethernetFrame(ends, packet) : packet,
          net.a,
        );
        net.record(net.a, packet);
      }
    },
    { alone: 'loop' },
  ],
  [
    'loop',
    'a broadcast circles three endpoints',
    (net) => {
      const packet = net.packet(net.a.pod.address, net.b.pod.address, {
        protocol: 17,
        sourcePort: 68,
        destinationPort: 67,
      });
      for (let hop = 0; hop < 30; hop++)
        net.carry({ ...net.a.pod, node: net.nodes[hop % 3] }, net.b.pod, packet, {
          mac: BROADCAST,
          via: net.nodes[(hop + 1) % 3],
        });
    },
    { needs: isBridged, alone: 'loop' },
  ],
  [
    'loop',
    'a broadcast comes back by a link outside the tunnel',
    (net) => {
      const packet = net.packet(net.a.pod.address, net.b.pod.address, { protocol: 17, destinationPort: 67 });
      for (let lap = 0; lap < 60; lap++) net.carry(net.a.pod, net.b.pod, packet, { mac: BROADCAST });
    },
    { needs: isBridged, alone: 'loop' },
  ],
  [
    'idle-timeout',
    'a firewall forgets a connection',
    (net) => {
      const write = net.connect(net.a.pod, net.b.pod);
      write(50);
      net.wait(400);
      net.path = () => 0;
      write(50);
      net.path = () => 1;
      net.ping(net.a.pod, net.b.pod);
    },
    { alone: 'idle-timeout' },
  ],
  [
    'idle-timeout',
    'a NAT forgets the tunnel',
    (net) => {
      ask(net);
      net.wait(120);
      net.path = () => 0;
      net.ping(net.a.pod, net.b.pod);
    },
  ],
  [
    'checksum',
    'bytes change on the way',
    (net) => {
      net.accepts = ({ to }) => {
        const record = to.node.records.at(-1);
        record.bytes = concat(record.bytes.subarray(0, -1), Uint8Array.of(record.bytes.at(-1) ^ 0x55));
      };
      net.ping(net.a.pod, net.b.pod);
    },
  ],
];

const HEALTHY = [
  ['nothing is odd', askBothWays],
  [
    'ports are closed',
    (net) => {
      net.connect(net.a.pod, net.b.pod, { isClosed: true });
      net.udp(net.a.pod, net.b.pod, { answer: 'port' });
    },
  ],
  [
    'a host is absent, and nothing says so',
    (net) => {
      ask(net);
      net.converse(net.a.pod, { ...net.host(net.b), isAbsent: true });
    },
  ],
  [
    'a host is absent, and a router says so',
    (net) => net.udp(net.a.pod, net.host(net.b), { answer: 'host', by: net.b.pod }),
  ],
  [
    'a traceroute passes',
    (net) => {
      net.udp(net.a.pod, net.b.pod, { port: 33434, answer: 'expired', by: net.host(net.b) });
      ask(net);
    },
  ],
  [
    'most UDP is one-way',
    (net) => {
      ask(net);
      for (const port of [514, 2055, 8125])
        net.udp(net.a.pod, net.b.pod, { port, count: 10, answer: 'none' });
    },
  ],
  [
    'broadcasts go to a silent peer too',
    (net) =>
      [net.b.pod, { ...net.host(net.b), isAbsent: true }].map((to) =>
        net.resolve(net.a.pod, to, [net.c, net.b]),
      ),
    isBridged,
  ],
  [
    'a host moves',
    (net) => {
      askBothWays(net);
      net.b.pod.node = net.c;
      askBothWays(net);
    },
  ],
  [
    'a host has an uplink to two nodes',
    (net) => {
      for (const node of [net.b, net.c, net.b, net.c]) {
        net.b.pod.node = node;
        askBothWays(net);
      }
    },
  ],
  [
    'b receives on an anycast address',
    (net) => {
      anycast(net, net.b, net.a);
      askBothWays(net);
    },
  ],
  [
    'both ends are anycast',
    (net) => {
      anycast(net, net.a, net.b);
      anycast(net, net.b, net.a);
      ask(net);
    },
  ],
  [
    'every node is the same gateway',
    (net) => {
      net.c.mac = net.b.mac;
      for (const node of [net.b, net.c, net.b]) net.converse(node.pod, net.a.pod);
    },
    (net) => net.routed,
  ],
  [
    'a gateway receives on a virtual MAC address',
    (net) => {
      net.b.virtualMac = '00:00:5e:00:01:07';
      net.a.uses.mac = net.b.virtualMac;
      net.ping(net.b.pod, net.a.pod);
    },
  ],
  [
    'each end has a VNI of its own',
    (net) => {
      net.b.vni++;
      net.a.uses.vni = net.b.vni;
      net.b.uses.vni = net.vni;
      net.ping(net.a.pod, net.b.pod);
      net.ping(net.b.pod, { ...net.host(net.a), isAbsent: true });
    },
  ],
  [
    'the capture at b starts late',
    (net) => {
      ask(net);
      ask(net);
      net.b.records.splice(0, net.b.records.length / 2 + 1);
    },
  ],
  [
    'the capture at b stops early',
    (net) => {
      ask(net);
      ask(net);
      net.ping(net.a.pod, { ...net.host(net.b), isAbsent: true });
      net.b.records.splice(net.b.records.length / 2 - 3);
    },
  ],
  [
    'the captures are of different times',
    (net) => {
      ask(net);
      net.b.records.splice(0);
      net.wait(30);
      const kept = net.a.records.length;
      ask(net);
      net.a.records.splice(kept);
    },
  ],
  [
    'the capture at b drops packets',
    (net) => {
      net.ping(net.a.pod, net.b.pod, { count: 30 });
      net.b.records = net.b.records.filter((_, index) => index % 7 !== 3);
    },
  ],
  [
    'a mirror port shows each packet twice',
    (net) => {
      askBothWays(net);
      net.b.records = net.b.records.flatMap((record) => [record, record]);
    },
  ],
  [
    'the VNI holds the identity of each sender, and one of them is not answered',
    (net) => {
      net.format = { ...net.format, lacksInstance: true };
      net.b.vni += 2;
      askBothWays(net);
      net.a.vni++;
      net.accepts = () => false;
      net.ping(net.host(net.a), net.b.pod);
    },
    hasInstance,
  ],
  [
    'an idle connection goes on',
    (net) => {
      const write = net.connect(net.a.pod, net.b.pod);
      write(50);
      net.wait(900);
      write(50);
    },
  ],
  [
    'one packet in a long capture is lost',
    (net) => {
      ask(net);
      let sent = 0;
      net.path = () => Number(sent++ > 0);
      ask(net);
    },
  ],
  [
    'a sender adapts to the MTU',
    (net) => {
      refuse(net, 'tooBig', ({ size }) => size > 1400, { rest: 1400 });
      net.ping(net.a.pod, net.b.pod, { size: 1400, count: 1 });
      net.ping(net.a.pod, net.b.pod, { size: 1200 });
    },
  ],
  [
    'a talks to two peers',
    (net) => {
      net.converse(net.a.pod, net.c.pod);
      net.converse(net.c.pod, net.a.pod);
      ask(net);
      net.converse(net.c.pod, net.b.pod);
    },
  ],
];

/** One overlay for each plane, with the address families, the mode and b's clock drawn from the seed. */
function overlays(name, needs = () => true) {
  const planes = [...Object.keys(PLANES), 'vxlan', 'geneve'];
  const nets = planes.map((plane, index) => {
    const draw = new Overlay({ seed: `${SEED} ${name} ${index}` });
    const isPlainBridge = index >= planes.length - 2;
    const [outer, inner] = [draw.between(0, 1) ? 4 : 6, isPlainBridge || draw.between(0, 1) ? 4 : 6];
    const net = new Overlay({
      plane,
      outer,
      inner,
      routed: !isPlainBridge && draw.between(0, 3) > 0,
      seed: draw.between(0, 1e9),
    });
    net.b.skew = [0, 0, 3600, -7.5][draw.between(0, 3)];
    return net;
  });
  // To stay quick, each case takes a few of them. `PLANES=all` takes every one.
  const fitting = nets.filter(needs);
  const step = process.env.PLANES === 'all' ? 1 : Math.ceil(fitting.length / 5);
  return fitting.filter((_, index) => (index + name.length) % step === 0);
}

const label = ({ plane, inner, outer, routed, hops, b }) =>
  `${routed ? 'routed' : 'bridged'} ${plane}, IPv${inner} in IPv${outer}, ${hops} hops, skew ${b.skew}`;

describe('the first cause, on every plane', () => {
  it.each(OUTAGES)(
    'is %s when %s',
    async (cause, name, happen, { needs = undefined, alone = undefined } = {}) => {
      const nets = overlays(name, needs);
      expect(nets.length).toBeGreaterThan(1);
      for (const [index, net] of nets.entries()) {
        happen(net);
        const { findings } = await (index % 2 ? net.report(net.a, net.b) : net.report(net.b, net.a));
        expect.soft(findings.map((finding) => finding.cause).join(), label(net)).toBe(cause);
        if (alone)
          expect
            .soft((await net.report(net.a)).findings[0]?.cause, `${label(net)}, from a alone`)
            .toBe(alone);
      }
    },
  );
});

describe('an overlay is healthy', () => {
  it.each(HEALTHY)('when %s', async (name, happen, needs = undefined) => {
    const nets = overlays(name, needs);
    expect(nets.length).toBeGreaterThan(1);
    for (const [index, net] of nets.entries()) {
      happen(net);
      for (const nodes of [index % 2 ? [net.a, net.b] : [net.b, net.a], [index % 2 ? net.a : net.b]]) {
        const { verdict, findings } = await net.report(...nodes);
        const summaries = findings.map(({ summary }) => summary);
        expect
          .soft(verdict, `${label(net)}, from ${nodes.map((node) => node.index)}: ${summaries}`)
          .toBe('healthy');
      }
    }
  });
});
