/** `planes` with `plane` back in the place that it has in `formerOrder`. One that had no place there goes last. */
export function withPlaneBack<Name>(
  planes: readonly Name[],
  plane: Name,
  formerOrder: readonly Name[],
): Name[] {
  const others = planes.filter((each) => each !== plane);
  const followers = formerOrder.includes(plane) ? formerOrder.slice(formerOrder.indexOf(plane)) : [];
  const place = others.findIndex((each) => followers.includes(each));
  return others.toSpliced(place < 0 ? others.length : place, 0, plane);
}
