import type { VNode } from 'preact';
import type { Testbed } from '../api/testbed.ts';
import type { PacketRequest } from '../api/types.ts';
import { type Options, Select } from './controls.tsx';

export type PacketRoute = Pick<PacketRequest, 'from' | 'to' | 'plane'>;

interface RouteFieldsProps {
  readonly testbed: Testbed;
  readonly route: PacketRoute;
  /** Whether the destination may be left to the packets' addresses. */
  readonly byAddress?: boolean;
  onChange(changes: Partial<PacketRoute>): void;
}

/** The sender, the receiver and the plane, for any form that sends packets. */
export function RouteFields({ testbed, route, byAddress, onChange }: RouteFieldsProps): VNode {
  const sites = testbed.localSites.map(({ name }) => [name, name] as const);
  const destinations: Options<PacketRoute['to']> = byAddress
    ? [...sites, [undefined, '(by address)']]
    : sites;
  const planes: Options<PacketRoute['plane']> = [
    [undefined, 'negotiated'],
    ...testbed.planes.map(({ name }) => [name, name] as const),
  ];
  return (
    <>
      <Select label="From" options={sites} value={route.from} onChange={(from) => onChange({ from })} />
      <Select label="To" options={destinations} value={route.to} onChange={(to) => onChange({ to })} />
      <Select label="Plane" options={planes} value={route.plane} onChange={(plane) => onChange({ plane })} />
    </>
  );
}
