import type { SiteView } from '../../api/types.ts';
import { pointAt } from '../../journey/choice.ts';
import { firstHopAt, lastHopAt, type Scenario } from '../scenario.ts';

const speaksGue = (site: SiteView): boolean => site.planes.includes('gue') && !site.nic.zeroPass;
const packet = { protocol: 'tcp', size: 1200, plane: 'gue' } as const;

export const remoteChecksum: Scenario = {
  name: 'rco',
  title: 'Remote Checksum Offload',
  source: 'draft-herbert-remotecsumoffload',
  question:
    'A tunnelled packet has two checksums, and a simple network card computes one. Who computes the other?',
  problem:
    'A checksum means adding up every byte, so hosts leave it to the network card (NIC). But a tunnelled packet has two, and a simple NIC computes just one.',
  idea: 'Let the NIC compute the outer checksum, and send the inner one unfinished. The receiver gets it from the outer one by subtraction.',
  measure: {
    label: 'Bytes that the sender’s CPU added up',
    bytes: ({ bytesSummed }) => bytesSummed.senderHost,
  },
  trials: [
    {
      label: 'No offload',
      packet,
      need: {
        description: 'a site on gue whose NIC has no transmit offload (nic.tx: none), and a peer for it',
        inDemo: { from: 'bare', to: 'west' },
        sender: (site) => speaksGue(site) && site.nic.tx === 'none' && !site.rco,
        receiver: speaksGue,
      },
    },
    {
      label: 'Remote offload',
      packet,
      need: {
        description: 'two sites on gue with rco: true, the sender with nic.tx: generic',
        inDemo: { from: 'west', to: 'east' },
        sender: (site) => speaksGue(site) && site.rco && site.nic.tx === 'generic',
        receiver: (site) => speaksGue(site) && site.rco,
      },
    },
  ],
  sights: [
    {
      text: 'The sender leaves the TCP checksum unfinished, and notes in the tunnel header where it belongs.',
      trial: 1,
      hop: lastHopAt('encapsulator'),
      pointer: pointAt('gue', 'remote checksum offset'),
    },
    {
      text: 'The NIC adds up the packet once, and writes only the outer UDP checksum.',
      trial: 1,
      hop: firstHopAt('nic'),
      pointer: pointAt('udp', 'checksum'),
    },
    {
      text: 'The receiver subtracts the headers from that sum. What is left gives the TCP checksum.',
      trial: 1,
      hop: lastHopAt('decapsulator'),
      pointer: pointAt('tcp', 'checksum'),
    },
    {
      text: 'Compare: with no offload, the sender’s CPU reads the whole payload.',
      trial: 0,
      hop: (hops) => hops.findIndex(({ bytesSummed }) => bytesSummed.senderHost >= packet.size),
    },
  ],
};
