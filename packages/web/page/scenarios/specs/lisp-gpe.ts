import type { SiteView } from '../../api/types.ts';
import { pointAt } from '../../journey/choice.ts';
import { deliveredBytes } from '../../journey/sizes.ts';
import { dropHop, lastHopAt, type Scenario } from '../scenario.ts';

/** A broadcast Ethernet frame with an ARP request: who has 10.4.0.1? Tell 10.1.0.1. */
const ARP_REQUEST =
  'ffffffffffff 020000000001 0806  0001 0800 06 04 0001 020000000001 0a010001 000000000000 0a040001';

const frame = { link: 'ethernet', hex: ARP_REQUEST } as const;
const speaksBoth = ({ planes }: SiteView): boolean => planes.includes('lisp') && planes.includes('lisp-gpe');

export const lispGpe: Scenario = {
  name: 'lisp-gpe',
  title: 'LISP Generic Protocol Extension',
  source: 'draft-ietf-lisp-gpe',
  question:
    'A tunnel was designed to carry only IP. How can it carry Ethernet, without confusing older routers?',
  problem:
    'The header of a LISP tunnel does not say what is inside, so the receiver must assume IP. An Ethernet frame cannot be sent.',
  idea: 'Use the last free flag, P, to announce a Next Protocol byte. Each site publishes whether it understands P, and senders use it only then.',
  measure: { label: 'Bytes of an Ethernet frame that arrived', bytes: deliveredBytes },
  need: {
    description: 'two sites on both lisp and lisp-gpe',
    inDemo: { from: 'west', to: 'campus' },
    sender: speaksBoth,
    receiver: speaksBoth,
  },
  trials: [
    { label: 'Plain LISP', packet: { ...frame, plane: 'lisp' }, dropsAs: 'payload-not-carried' },
    { label: 'LISP-GPE', packet: { ...frame, plane: 'lisp-gpe' } },
  ],
  sights: [
    {
      text: 'The sender sets the P flag, and Next Protocol 3 says that Ethernet follows.',
      trial: 1,
      hop: lastHopAt('encapsulator'),
      pointer: pointAt('lisp-gpe', 'next protocol'),
    },
    {
      text: 'The receiver takes the tunnel’s headers off, and has the frame as it was sent.',
      trial: 1,
      hop: lastHopAt('decapsulator'),
      pointer: pointAt('ethernet'),
    },
    {
      text: 'Compare: on plain LISP the receiver would take the frame for IP, so the sender refuses.',
      trial: 0,
      hop: dropHop,
      pointer: pointAt('ethernet', 'type'),
    },
  ],
};
