import {
  type Box,
  boxName,
  type DirectionSettings,
  inFull,
  type LinkEnds,
  type LinkSettings,
  linkFrom,
  PROTOCOL_NUMBERS,
  zeroPassSides,
} from './settings.ts';

export interface LinkProblem {
  /** The setting at fault. */
  readonly path: readonly (string | number)[];
  readonly message: string;
}

type Problems = Generator<LinkProblem>;

const WITH_PORTS = ['udp', 'tcp', ...PROTOCOL_NUMBERS.udp, ...PROTOCOL_NUMBERS.tcp];

function* within(path: LinkProblem['path'], problems: Problems): Problems {
  for (const problem of problems) yield { ...problem, path: [...path, ...problem.path] };
}

function* checkSender(name: string, [first, second]: LinkEnds): Problems {
  if (name === first.name || name === second.name) return;
  yield { path: [], message: `must be a site of this link: "${first.name}" or "${second.name}"` };
}

function* checkBox(box: Box, ends: LinkEnds): Problems {
  if (box.box !== 'router' && box.box !== 'bridge' && zeroPassSides(box).includes(true)) {
    const message = `only a router or a bridge can have zero-pass; put one in front of the ${box.box} box`;
    yield { path: ['zeroPass'], message };
  }
  for (const key of ['rules', 'idleTimeout', 'idleAction'] as const) {
    if (box.box === 'firewall' || box[key] === undefined) continue;
    yield { path: [key], message: `only a firewall has this setting, and this box is a ${box.box}` };
  }
  for (const [index, { protocol = 'udp', ports, from }] of (box.rules ?? []).entries()) {
    if (ports && !WITH_PORTS.includes(protocol)) {
      yield { path: ['rules', index, 'ports'], message: 'would never match, as only udp and tcp have ports' };
    }
    if (from !== undefined) yield* within(['rules', index, 'from'], checkSender(from, ends));
  }
}

function* checkDirection({ corruptAt, paths, failedPaths }: DirectionSettings, boxes: number): Problems {
  if (corruptAt === 'box' && boxes === 0) {
    yield { path: ['corruptAt'], message: 'damage cannot strike in a box, as via lists none' };
  }
  const missing = failedPaths.find((path) => path >= paths);
  if (missing !== undefined) {
    const message = `there is no path ${missing}, as paths is ${paths} and they are numbered from 0`;
    yield { path: ['failedPaths'], message };
  }
}

/** The settings that cannot work together, each with its reason. */
export function* checkLink(link: LinkSettings, ends: LinkEnds): Problems {
  for (const [index, box] of link.via.entries()) yield* within(['via', index], checkBox(inFull(box), ends));
  // The link's own settings need to make sense only if a direction uses them as they are.
  if (ends.some(({ name }) => linkFrom(link, name) === link)) yield* checkDirection(link, link.via.length);
  for (const name of Object.keys(link.from)) {
    yield* within(['from', name], checkSender(name, ends));
    yield* within(['from', name], checkDirection(linkFrom(link, name), link.via.length));
  }

  const stations = [
    ...ends.map(({ name, nic }) => ({ name: `site "${name}"`, sides: [nic.zeroPass] })),
    ...link.via.map((box, index) => ({ name: boxName(box, index), sides: zeroPassSides(box) })),
  ];
  const having = stations.find(({ sides }) => sides.includes(true));
  if (having && !link.frameCheck) {
    const reason = 'nothing else protects a packet until its checksum is inserted';
    yield { path: ['frameCheck'], message: `must be true, as ${having.name} has zero-pass: ${reason}` };
  }
  const lacking = stations.find(({ sides }) => sides.includes(false));
  if (lacking && link.ipv6Header !== 'standard') {
    const reason = 'a redefined header cannot leave a zero-pass network';
    const message = `${link.ipv6Header} needs zero-pass on every interface, and ${lacking.name} lacks it: ${reason}`;
    yield { path: ['ipv6Header'], message };
  }
}
