import { boxName, kindOf, type LinkEnds, type LinkSettings, zeroPassSides } from './settings.ts';

export interface LinkProblem {
  /** The setting at fault. */
  readonly path: readonly (string | number)[];
  readonly message: string;
}

/** The settings that cannot work together, each with its reason. */
export function* checkLink(link: LinkSettings, ends: LinkEnds): Generator<LinkProblem> {
  for (const [index, box] of link.via.entries()) {
    const kind = kindOf(box);
    if (kind !== 'router' && kind !== 'bridge' && zeroPassSides(box).includes(true)) {
      const message = `only a router or a bridge can have zero-pass; put one in front of the ${kind} box`;
      yield { path: ['via', index, 'zeroPass'], message };
    }
  }
  if (link.corruptAt === 'box' && link.via.length === 0) {
    yield { path: ['corruptAt'], message: 'damage cannot strike in a box, as via lists none' };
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
