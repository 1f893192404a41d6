// ARP (RFC 826), and RARP, which has its form.
//
//   hardware type:16 | protocol type:16 | hardware length:8 | protocol length:8 | operation:16 | addresses

import { EtherType, nameIn, Space } from '@underpass/codecs/wire';
import type { Fields } from '../../dissect/fields.ts';
import { defineEntry, type Entry } from '../../walk/entry.ts';

const ArpField = {
  hardwareType: 0,
  protocolType: 2,
  hardwareLength: 4,
  protocolLength: 5,
  operation: 6,
  addresses: 8,
} as const;
const RARP = 0x8035;
const arpOperation = nameIn({ request: 1, reply: 2 });

export const arpEntry: Entry = defineEntry({
  name: 'arp',
  role: 'end',
  announcedBy: { etherType: [EtherType.arp, RARP] },
  step(span, { view }) {
    if (!span.claim(ArpField.addresses)) return undefined;
    const pair =
      view.getUint8(span.start + ArpField.hardwareLength) +
      view.getUint8(span.start + ArpField.protocolLength);
    if (span.claim(ArpField.addresses + 2 * pair)) span.claimLength(span.payload - span.start);
    return undefined;
  },
  describe: describeArp,
});

function describeArp(fields: Fields): string {
  fields.number('hardware type', ArpField.hardwareType, 2);
  fields.number('protocol type', ArpField.protocolType, 2, fields.namesOf(Space.etherType));
  const hardware = fields.number('hardware length', ArpField.hardwareLength, 1);
  const protocol = fields.number('protocol length', ArpField.protocolLength, 1);
  const operation = fields.number('operation', ArpField.operation, 2, arpOperation);
  const [sender, target] = ['sender', 'target'].map((party, index) => {
    const at = ArpField.addresses + index * (hardware + protocol);
    fields.address(`${party} hardware address`, at, hardware);
    return fields.address(`${party} address`, at + hardware, protocol);
  });
  return `${arpOperation(operation) ?? operation}, ${sender} > ${target}`;
}
