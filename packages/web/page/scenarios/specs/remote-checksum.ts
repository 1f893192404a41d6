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
  need: {
    description: 'two senders on gue with nic.tx: specific, alike but for rco, and a receiver with rco: true',
    inDemo: { from: 'simple-rco', to: 'east' },
    sender: (site) => speaksGue(site) && site.nic.tx === 'specific',
    receiver: (site) => speaksGue(site) && site.rco,
    varied: 'rco',
  },
  trials: [
    { label: 'Without RCO', packet },
    { label: 'With RCO', packet },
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
      text: 'Compare: with the same NIC and no RCO, the sender’s CPU reads the whole payload.',
      trial: 0,
      hop: (hops) => hops.findIndex(({ bytesSummed }) => bytesSummed.senderHost >= packet.size),
    },
  ],
};
