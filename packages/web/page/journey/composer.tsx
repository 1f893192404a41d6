import type { VNode } from 'preact';
import { useEffect, useState } from 'preact/hooks';
import { startingPair, type Testbed } from '../api/testbed.ts';
import type { PacketRequest } from '../api/types.ts';
import {
  Checkbox,
  NumberInput,
  type Options,
  optionsOf,
  Segmented,
  Select,
  submitting,
} from '../ui/controls.tsx';
import { keptState } from '../ui/kept-state.ts';
import { type PacketRoute, RouteFields } from '../ui/route-fields.tsx';

type Generated = Omit<PacketRequest, keyof PacketRoute | 'hex' | 'link'>;
type Pasted = Pick<PacketRequest, 'hex' | 'link'>;

const SOURCES = optionsOf({ generated: 'Compose', pasted: 'Paste hex' });
const PROTOCOLS = optionsOf<NonNullable<Generated['protocol']>>({
  tcp: 'TCP',
  udp: 'UDP',
  icmp: 'ICMP echo',
});
const LINKS: Options<Pasted['link']> = [
  [undefined, 'automatic'],
  ...optionsOf<NonNullable<Pasted['link']>>({
    ip: 'IP header',
    ethernet: 'Ethernet header',
    nsh: 'NSH header',
  }),
];
const FAMILIES = [
  [undefined, 'automatic'],
  [4, 'IPv4'],
  [6, 'IPv6'],
] as const;
const FINER_FIELDS = [
  ['sourcePort', 'Source port'],
  ['destinationPort', 'Destination port'],
  ['ttl', 'TTL'],
  ['trafficClass', 'Traffic class'],
  ['segmentSize', 'Segment size'],
] as const;

// Kept, so that the same packet can be sent again after a change to the topology.
const useSource = keptState<'generated' | 'pasted'>('generated');
const useGenerated = keptState<Generated>({ protocol: 'tcp', size: 1200 });
const usePasted = keptState<Pasted>({ hex: '' });
const useShowsFinerFields = keptState(false);

interface FieldsProps<Value> {
  readonly value: Value;
  onChange(value: Value): void;
}

function GeneratedFields({ value, onChange }: FieldsProps<Generated>): VNode {
  return (
    <>
      <Select
        label="Protocol"
        options={PROTOCOLS}
        value={value.protocol}
        onChange={(protocol) => onChange({ ...value, protocol })}
      />
      <NumberInput
        label="Payload bytes"
        unit="bytes"
        value={value.size}
        onChange={(size) => onChange({ ...value, size })}
      />
      <Select
        label="IP version"
        options={FAMILIES}
        value={value.family}
        onChange={(family) => onChange({ ...value, family })}
      />
    </>
  );
}

function FinerFields({ value, onChange }: FieldsProps<Generated>): VNode {
  return (
    <div class="form-row">
      {FINER_FIELDS.map(([key, label]) => (
        <NumberInput
          key={key}
          label={label}
          placeholder="default"
          value={value[key]}
          onChange={(number) => onChange({ ...value, [key]: number })}
        />
      ))}
      <Checkbox
        label="May be fragmented"
        value={value.dontFragment === false}
        onChange={(may) => onChange({ ...value, dontFragment: may ? false : undefined })}
      />
    </div>
  );
}

function HexField({ value, onChange }: FieldsProps<Pasted>): VNode {
  return (
    <textarea
      class="hex-input"
      aria-label="Packet as hex"
      rows={3}
      spellcheck={false}
      placeholder="45 00 00 28 …  Plain hex, a C array, or a dump from tcpdump, tshark, xxd or hexdump. One packet or several"
      value={value.hex}
      onInput={(event) => onChange({ ...value, hex: event.currentTarget.value })}
    />
  );
}

interface ComposerProps {
  readonly testbed: Testbed;
  readonly startingRoute: PacketRoute;
  onSend(request: PacketRequest): void;
}

export function Composer({ testbed, startingRoute, onSend }: ComposerProps): VNode {
  const [route, setRoute] = useState(startingRoute);
  useEffect(() => setRoute(startingRoute), [startingRoute.from, startingRoute.to]);
  const [source, setSource] = useSource();
  const [generated, setGenerated] = useGenerated();
  const [pasted, setPasted] = usePasted();
  const [showsFinerFields, setShowsFinerFields] = useShowsFinerFields();

  const isPasted = source === 'pasted';
  const to = isPasted ? route.to : (route.to ?? startingPair(testbed).to);
  const send = (): void => onSend({ ...route, to, ...(isPasted ? pasted : generated) });

  return (
    <form class="panel padded stack" aria-label="Packet" onSubmit={submitting(send)}>
      <div class="form-row">
        <Segmented label="Source of the packet" options={SOURCES} value={source} onChange={setSource} />
        <RouteFields
          testbed={testbed}
          route={{ ...route, to }}
          byAddress={isPasted}
          onChange={(changes) => setRoute({ ...route, ...changes })}
        />
        {isPasted ? (
          <Select
            label="Starts with"
            options={LINKS}
            value={pasted.link}
            onChange={(link) => setPasted({ ...pasted, link })}
          />
        ) : (
          <GeneratedFields value={generated} onChange={setGenerated} />
        )}
        <button type="submit" class="primary">
          Send
        </button>
        {!isPasted && (
          <button
            type="button"
            class="quiet"
            aria-expanded={showsFinerFields}
            onClick={() => setShowsFinerFields(!showsFinerFields)}
          >
            {showsFinerFields ? 'Fewer fields' : 'More fields'}
          </button>
        )}
      </div>
      {isPasted && <HexField value={pasted} onChange={setPasted} />}
      {!isPasted && showsFinerFields && <FinerFields value={generated} onChange={setGenerated} />}
    </form>
  );
}
