const [POINT, LINE, POLYGON] = [1, 2, 3];

/** Reads a stored shape as the driver does: a point is `{ x, y }`, and every other shape is a list of its parts. */
export function readGeometry(bytes: Buffer): unknown {
  const view = new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
  // The first four bytes name the reference system, and the rest is in the well-known binary form.
  let at = 4;
  const take = (size: number): number => {
    at += size;
    return at - size;
  };
  const shape = (): unknown => {
    const littleEndian = view.getUint8(take(1)) === 1;
    const count = (): number => view.getUint32(take(4), littleEndian);
    const many = (part: () => unknown): unknown[] => Array.from({ length: count() }, part);
    const point = (): unknown => ({
      x: view.getFloat64(take(8), littleEndian),
      y: view.getFloat64(take(8), littleEndian),
    });
    const kind = count();
    if (kind === POINT) return point();
    return many(kind === LINE ? point : kind === POLYGON ? () => many(point) : shape);
  };
  return bytes.length > at ? shape() : null;
}
