// The sender, the receiver and the plane of whatever a view sends. They live in the address.

import type { VNode } from 'preact';
import type { Query } from '../api/client.ts';
import type { Testbed } from '../api/testbed.ts';
import type { PacketRequest } from '../api/types.ts';
import { amend } from '../shell/route.ts';
import { type Options, Select } from './controls.tsx';

export type PacketRoute = Pick<PacketRequest, 'from' | 'to' | 'plane'>;

/** Stands in the address for a receiver that is left to the packets' own addresses. No site has this name. */
const BY_ADDRESS = '';

export const routeQuery = ({ from, to = BY_ADDRESS, plane }: PacketRoute): Query => ({ from, to, plane });

/** The route that the address names, even if its sites are gone. `usual` fills in what it leaves out. */
export function routeIn(
  query: URLSearchParams,
  { localSites, planes }: Testbed,
  usual?: PacketRoute,
): PacketRoute {
  const from = query.get('from') ?? usual?.from ?? localSites[0]?.name ?? '';
  const other = localSites.find(({ name }) => name !== from)?.name ?? from;
  const to = query.get('to') ?? (usual ? usual.to : other);
  const plane = query.has('from')
    ? planes.find(({ name }) => name === query.get('plane'))?.name
    : usual?.plane;
  return { from, to: to === BY_ADDRESS ? undefined : to, plane };
}

/** For what cannot be sent by address. */
export function withReceiver(route: PacketRoute, testbed: Testbed): PacketRoute & { readonly to: string } {
  return {
    ...route,
    to: route.to ?? routeIn(new URLSearchParams({ from: route.from }), testbed).to ?? route.from,
  };
}

interface RouteFieldsProps {
  readonly testbed: Testbed;
  readonly route: PacketRoute;
  /** Whether the destination may be left to the packets' addresses. */
  readonly byAddress?: boolean;
}

export function RouteFields({ testbed, route, byAddress }: RouteFieldsProps): VNode {
  const sites = testbed.localSites.map(({ name }) => [name, name] as const);
  const destinations: Options<PacketRoute['to']> = byAddress
    ? [...sites, [undefined, '(by address)']]
    : sites;
  const planes: Options<PacketRoute['plane']> = [
    [undefined, 'negotiated'],
    ...testbed.planes.map(({ name }) => [name, name] as const),
  ];
  const change = (changes: Partial<PacketRoute>): void =>
    amend(routeQuery({ ...route, ...changes }), 'replace');
  return (
    <>
      <Select
        label="From"
        name="from"
        options={sites}
        value={route.from}
        onChange={(from) => change({ from })}
      />
      <Select
        label="To"
        name="to"
        options={destinations}
        value={route.to}
        onChange={(to) => change({ to })}
      />
      <Select
        label="Plane"
        name="plane"
        options={planes}
        value={route.plane}
        onChange={(plane) => change({ plane })}
      />
    </>
  );
}
