// The plane and the traffic of each direction between two sites.

import { useMemo } from 'preact/hooks';
import { apiPath, queryString } from '../api/client.ts';
import type { PathList, PathReport, Plane } from '../api/types.ts';
import { usePolled } from '../api/use-loaded.ts';
import { planeColor } from '../ui/colors.ts';

const INTERVAL_MS = 1000;

export interface Paths {
  between(from: string, to: string): PathReport | undefined;
}

const keyOf = (from: string, to: string): string => JSON.stringify([from, to]);

/** Every path, or only those that start or end at `site`: their number grows as the square of the sites. */
export function usePaths(site: string | undefined): Paths {
  const path = apiPath('paths');
  const outward = usePolled<PathList>(path + queryString({ from: site }), INTERVAL_MS);
  const inward = usePolled<PathList>(site && path + queryString({ to: site }), INTERVAL_MS);
  const reports = useMemo(() => {
    const all = [...(outward.value?.paths ?? []), ...(inward.value?.paths ?? [])];
    return new Map(all.map((report) => [keyOf(report.from, report.to), report]));
  }, [outward.value, inward.value]);
  return {
    between: (from, to) => reports.get(keyOf(from, to)),
  };
}

export function isBusy(path: PathReport | undefined): boolean {
  return path !== undefined && path.packetsPerSecond + path.dropsPerSecond > 0;
}

/** What traffic is using, which differs from what was negotiated when it has fallen back or is forced. */
export function planeInUse(path: PathReport | undefined): string | undefined {
  return (isBusy(path) ? path?.activePlane : undefined) ?? path?.plane;
}

export function pathColor(planes: readonly Plane[], path: PathReport | undefined): string {
  return planeColor(planes, planeInUse(path) ?? '');
}
