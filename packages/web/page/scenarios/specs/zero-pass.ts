import type { SiteView } from '../../api/types.ts';
import { pointAt } from '../../journey/choice.ts';
import { firstHopAt, lastHopAt, type Scenario } from '../scenario.ts';

const offloadsOverGue = ({ planes, rco }: SiteView): boolean => rco && planes.includes('gue');
const packet = { protocol: 'tcp', size: 1200, plane: 'gue' } as const;

export const zeroPass: Scenario = {
  name: 'zero-pass',
  title: 'Zero-pass checksums',
  source: 'Finn, Hotz and Rogers, 1995',
  question: 'Could a sender skip the checksum altogether, and the packet still arrive with a correct one?',
  problem:
    'The checksum comes before the data that it covers. So the sender, or its network card (NIC), must read the whole packet before any of it can leave.',
  idea: 'Send it without one. The link’s own error check guards the first hop. The next device adds up the bytes as they arrive anyway, and fills the checksum in.',
  measure: {
    label: 'Bytes that the sender added up, CPU and NIC',
    bytes: ({ bytesSummed }) => bytesSummed.senderHost + bytesSummed.senderNic,
  },
  need: {
    description: 'two senders on gue with rco: true, alike but for nic.zeroPass, and a receiver with both',
    inDemo: { from: 'lab-a', to: 'lab-b' },
    sender: offloadsOverGue,
    receiver: (site) => offloadsOverGue(site) && site.nic.zeroPass,
    varied: 'zeroPass',
  },
  trials: [
    { label: 'Without zero-pass', packet },
    { label: 'With zero-pass', packet },
  ],
  sights: [
    {
      text: 'The packet leaves with no checksum. A small link header says where one belongs.',
      trial: 1,
      hop: firstHopAt('nic'),
      pointer: pointAt('zero-pass', 'checksum offset'),
    },
    {
      text: 'The receiving NIC adds up the bytes as they come in, and writes the checksum.',
      trial: 1,
      hop: lastHopAt('nic'),
      pointer: pointAt('udp', 'checksum'),
    },
    {
      text: 'Compare: without zero-pass, the sender reads every byte before the packet can leave.',
      trial: 0,
      hop: (hops) =>
        hops.findIndex(({ bytesSummed: { senderHost, senderNic } }) => senderHost + senderNic >= packet.size),
      pointer: pointAt('udp', 'checksum'),
    },
  ],
};
