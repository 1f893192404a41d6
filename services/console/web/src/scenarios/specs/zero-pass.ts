import type { SiteView } from '../../api/types.ts';
import { pointAt } from '../../journey/choice.ts';
import { firstHopAt, lastHopAt, type Scenario } from '../scenario.ts';

const offloadsOverGue = ({ planes, rco }: SiteView): boolean => rco && planes.includes('gue');
const hasZeroPass = (site: SiteView): boolean => offloadsOverGue(site) && site.nic.zeroPass;
const lacksZeroPass = (site: SiteView): boolean => offloadsOverGue(site) && !site.nic.zeroPass;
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
  trials: [
    {
      label: 'NIC offload',
      packet,
      need: {
        description: 'two sites on gue with rco: true and without zero-pass',
        inDemo: { from: 'west', to: 'east' },
        sender: lacksZeroPass,
        receiver: lacksZeroPass,
      },
    },
    {
      label: 'Zero-pass',
      packet,
      need: {
        description: 'two sites on gue with rco: true and nic.zeroPass: true',
        inDemo: { from: 'lab-a', to: 'lab-b' },
        sender: hasZeroPass,
        receiver: hasZeroPass,
      },
    },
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
      text: 'Compare: with ordinary offload, the sender’s NIC reads every byte first.',
      trial: 0,
      hop: firstHopAt('nic'),
      pointer: pointAt('udp', 'checksum'),
    },
  ],
};
