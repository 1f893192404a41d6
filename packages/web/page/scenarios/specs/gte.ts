import type { SiteView } from '../../api/types.ts';
import { pointAt } from '../../journey/choice.ts';
import { deliveredBytes } from '../../journey/sizes.ts';
import { boxName } from '../../topology/link-summary.ts';
import { dropHop, lastHopAt, type Need, type Scenario } from '../scenario.ts';

const speaksBoth = ({ planes }: SiteView): boolean => planes.includes('gue') && planes.includes('gte');

const need: Need = {
  description: 'two sites on both gue and gte, with block-udp on the link between them',
  inDemo: { from: 'west', to: 'hotel' },
  sender: speaksBoth,
  receiver: speaksBoth,
  link: ({ via }) => via.some((box) => boxName(box) === 'block-udp'),
};

const datagram = { protocol: 'udp', size: 100 } as const;

export const gte: Scenario = {
  name: 'gte',
  title: 'Generic TCP Encapsulation',
  source: 'draft-herbert-tsvwg-gte',
  question: 'A firewall blocks UDP, and the tunnel runs on UDP. How does a packet still get through?',
  problem: 'Most tunnels run on UDP, and some networks, such as a hotel’s, let only TCP out.',
  idea: 'Send the same tunnel header inside a TCP connection. TCP is a stream with no packet boundaries, so put each packet’s length in front of it.',
  measure: { label: 'Bytes delivered to the receiving host', bytes: deliveredBytes },
  need,
  trials: [
    { label: 'Over UDP', packet: { ...datagram, plane: 'gue' }, dropsAs: 'udp-blocked' },
    { label: 'Over TCP', packet: { ...datagram, plane: 'gte' } },
  ],
  sights: [
    {
      text: 'The outer header is TCP. After it come a length, the usual tunnel header, and the UDP packet.',
      trial: 1,
      hop: lastHopAt('encapsulator'),
      pointer: pointAt('gte', 'message length'),
    },
    {
      text: 'The receiver cuts the stream at each length, and has the UDP packet again.',
      trial: 1,
      hop: lastHopAt('decapsulator'),
      pointer: pointAt('udp'),
    },
    {
      text: 'Compare: in a UDP tunnel, the same packet ends at the firewall.',
      trial: 0,
      hop: dropHop,
      pointer: pointAt('udp', 'destination port'),
    },
  ],
};
