// The addresses and settings of a lab, drawn from a seed.

import { createHash } from 'node:crypto';
import type { Case } from './case.ts';

export interface Layout {
  /** `kernel` is Linux's VXLAN. Any other is a plane of `underpass router`. */
  plane: 'kernel' | 'geneve' | 'gue' | 'lisp' | 'vxlan-gpe' | 'vxlan' | 'nvgre';
  /** `routed` is flannel's design, with a subnet for each node. `bridged` has one subnet, and floods and learns. */
  mode: 'routed' | 'bridged';
  inner: 4 | 6;
  outer: 4 | 6;
  /** The nodes leave checksums and segmentation to their NICs, so their captures show unfinished packets. */
  offload: boolean;
  /** `random` is a port that no tool knows, so `diagnose` may need `lab.portFlags`. */
  port: 'usual' | 'random';
}

const USUAL_PORTS = {
  kernel: [4789, 8472],
  vxlan: [4789, 8472],
  geneve: [6081],
  gue: [6080],
  lisp: [4341],
  'vxlan-gpe': [4790],
  nvgre: [0],
};

function randomFrom(seed: string) {
  let count = 0;
  const between = (least: number, most: number) =>
    least + (createHash('sha256').update(`${seed} ${count++}`).digest().readUInt32BE() % (most - least + 1));
  return {
    between,
    pick: (choices) => choices[between(0, choices.length - 1)],
    mac: () => ['02', ...Array.from({ length: 5 }, () => between(16, 255).toString(16))].join(':'),
  };
}

/** Whether the case can be built with this much of a layout. */
export function allows({ needs = {} }: Case, layout: Partial<Layout>): boolean {
  const mode = (layout.plane ?? 'kernel') === 'kernel' ? {} : { mode: 'routed' };
  return Object.entries({ ...mode, ...layout }).every(([key, value]) => needs[key]?.includes(value) ?? true);
}

function drawLayout(outage: Case, wanted: Partial<Layout>, random): Layout {
  if (!allows(outage, wanted)) throw new Error(`"${outage.name}" cannot have ${JSON.stringify(wanted)}`);
  const draw = (key, choices) => wanted[key] ?? random.pick(outage.needs?.[key] ?? choices);
  const plane = wanted.plane ?? outage.needs?.plane?.[0] ?? 'kernel';
  return {
    plane,
    mode: plane === 'kernel' ? draw('mode', ['routed', 'bridged']) : 'routed',
    inner: draw('inner', [4, 6]),
    outer: draw('outer', [4, 6]),
    offload: draw('offload', [true, false]),
    port: draw('port', ['usual', 'usual', 'random']),
  };
}

/** A /24 or a /64. */
function subnet(start: string) {
  const [separator, length] = start.includes(':') ? ['::', 64] : ['.', 24];
  const host = (number: number) => `${start}${separator}${separator === '::' && number === 0 ? '' : number}`;
  return { host, length, prefix: `${host(0)}/${length}` };
}

export type Plan = ReturnType<typeof drawPlan>;

export function drawPlan(outage: Case, seed: number, wanted: Partial<Layout>) {
  const random = randomFrom(`${outage.name} ${seed}`);
  const layout = drawLayout(outage, wanted, random);
  const { between, pick } = random;
  const underlay =
    layout.outer === 4
      ? `${pick([`172.${between(16, 31)}`, '192.168', `100.${between(64, 127)}`, '198.18'])}.`
      : `2001:db8:${between(1, 9999)}:`;
  const overlay = layout.inner === 4 ? `10.${between(0, 255)}.` : `fd${between(10, 99)}:${between(1, 9999)}:`;
  const [firstOuter, firstInner] = [between(1, 240), between(1, 240)];
  const vni = pick([1, between(2, 4095), between(4096, 0xfffff0)]);
  const isRandom = layout.port === 'random' && layout.plane !== 'nvgre';
  const port = isRandom ? between(10_000, 19_999) : pick(USUAL_PORTS[layout.plane]);
  const udpChecksum = layout.outer === 6 || pick([true, false]);

  const node = (name: string, index: number) => {
    const network = subnet(underlay + (firstOuter + index));
    const pods = subnet(overlay + (firstInner + (layout.mode === 'routed' ? index : 0)));
    const address = network.host(between(2, 199));
    const mac = random.mac();
    return {
      name,
      network,
      gatewayMac: random.mac(),
      address,
      /** Where the other nodes believe its endpoint to be, and what they believe its device's MAC address is. */
      advertised: { address, mac, vni: undefined, port: undefined },
      vni,
      port,
      mac,
      /** Further words for `ip link add ... type vxlan`. */
      options: layout.outer === 4 ? [udpChecksum ? 'udpcsum' : 'noudpcsum'] : [],
      pods,
      bridgeAddress: pods.host(layout.mode === 'routed' ? 1 : index + 1),
      podAddress: pods.host(10 + 60 * index + between(0, 49)),
      podMac: random.mac(),
    };
  };
  return {
    layout,
    random,
    a: node('a', 0),
    b: node('b', 1),
    c: node('c', 2),
    /** The nodes that are built, and those that the others are told of. */
    built: ['a', 'b'],
    known: ['a', 'b'],
    /** The link between the edges. */
    middle: subnet(underlay + (firstOuter + 3)),
    /** Addresses that the underlay does not route. */
    unrouted: subnet(underlay + (firstOuter + 4)),
    /** What `box.py` does to the frames that node a sends, if it is to stand in their way. */
    box: undefined as string | undefined,
    overlayMtu: layout.outer === 4 ? 1450 : 1430,
    tunnelDevice: pick(layout.mode === 'routed' ? ['flannel.1', 'vxlan.calico'] : ['vxlan0', 'vni10']),
  };
}
