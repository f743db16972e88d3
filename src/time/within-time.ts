/** Rejects with `message` if the promise has not settled after `ms`. A limit of 0 is no limit. */
export function withinTime<T>(promise: Promise<T>, ms: number, message: string): Promise<T> {
  if (ms === 0) return promise;
  return new Promise((resolve, reject) => {
    const timer = setTimeout(() => reject(new Error(message)), ms);
    promise.then(resolve, reject).finally(() => clearTimeout(timer));
  });
}
