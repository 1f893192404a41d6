import type { SiteView } from '../../api/types.ts';
import { pointAt } from '../../journey/choice.ts';
import { wireBytes } from '../../journey/sizes.ts';
import { lastHopAt, type Need, type Scenario } from '../scenario.ts';

const speaksBoth = ({ planes, eids }: SiteView): boolean =>
  planes.includes('lisp') && planes.includes('lisp-compact') && eids.some((prefix) => prefix.includes('.'));

const need: Need = {
  description: 'two sites with IPv4 EIDs on both lisp and lisp-compact, the receiver with only IPv6 locators',
  inDemo: { from: 'west', to: 'mobile' },
  sender: speaksBoth,
  receiver: (site) => speaksBoth(site) && site.rlocs.every(({ address = '' }) => address.includes(':')),
};

const acknowledgment = { protocol: 'tcp', size: 0, family: 4 } as const;

export const compactLisp: Scenario = {
  name: 'compact',
  title: 'Compact LISP header',
  source: 'draft-boucadair-lisp-v6-compact-header',
  question: 'Tunnelling over IPv6 more than doubles a small packet. How much of that can be left out?',
  problem:
    'To cross an IPv6 network, a 40-byte IPv4 acknowledgment gains 56 bytes of tunnel headers. On a mobile link, that is costly.',
  idea: 'IPv6 addresses have room to spare. Put the inner addresses and ports in them, leave out the inner IP header, and rebuild it on arrival.',
  measure: { label: 'Bytes on the wire for a 40-byte packet', bytes: wireBytes },
  need,
  trials: [
    { label: 'Plain LISP', packet: { ...acknowledgment, plane: 'lisp' } },
    { label: 'Compact', packet: { ...acknowledgment, plane: 'lisp-compact' } },
  ],
  sights: [
    {
      text: 'The inner IPv4 header is gone. Its destination address and port now sit in the outer IPv6 address.',
      trial: 1,
      hop: lastHopAt('encapsulator'),
      pointer: pointAt('lisp-compact', 'destination eid'),
    },
    {
      text: 'The receiver reads them back, and rebuilds the IPv4 and TCP headers.',
      trial: 1,
      hop: lastHopAt('decapsulator'),
      pointer: pointAt('ipv4', 'destination'),
    },
    {
      text: 'Compare: plain LISP sends the whole IPv4 header behind the IPv6 one.',
      trial: 0,
      hop: lastHopAt('encapsulator'),
      pointer: pointAt('ipv4'),
    },
  ],
};
