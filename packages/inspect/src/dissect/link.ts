import { EtherType, ethernet, zeroPass } from '@underpass/codecs/wire';
import { ArpField } from '../outline/layouts.ts';
import { type Fields, hexOf, nameIn } from './fields.ts';

export const etherTypeName = nameIn(EtherType, hexOf(2));
const arpOperation = nameIn({ request: 1, reply: 2 });

export function describeEthernet(fields: Fields): string {
  const destination = fields.address('destination', ethernet.Field.destination, ethernet.ADDRESS_LENGTH);
  const source = fields.address('source', ethernet.Field.source, ethernet.ADDRESS_LENGTH);
  let summary = `${source} > ${destination}`;
  let type: number = ethernet.Field.type;
  for (; type + ethernet.TAG_LENGTH < fields.length; type += ethernet.TAG_LENGTH) {
    const tag = type + ethernet.Field.tag - ethernet.Field.type;
    fields.number('tag type', type, 2, etherTypeName);
    fields.bits('priority', tag, 1, 0xe0);
    fields.bits('drop eligible', tag, 1, 0x10);
    summary += `, vlan ${fields.bits('vlan', tag, 2, 0x0fff)}`;
  }
  fields.number('type', type, 2, etherTypeName);
  return summary;
}

export function describeArp(fields: Fields): string {
  fields.number('hardware type', ArpField.hardwareType, 2);
  fields.number('protocol type', ArpField.protocolType, 2, etherTypeName);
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

export function describeZeroPass(fields: Fields): string {
  const isInserted = fields.bits('inserted', zeroPass.Field.offset, 2, zeroPass.INSERTED);
  fields.bits(
    'checksum offset',
    zeroPass.Field.offset,
    2,
    zeroPass.OFFSET,
    nameIn({ parseForIt: zeroPass.PARSE_FOR_IT }),
  );
  fields.number('type', zeroPass.Field.etherType, 2, etherTypeName);
  return isInserted ? 'checksum inserted' : 'checksum left to the first receiver';
}
