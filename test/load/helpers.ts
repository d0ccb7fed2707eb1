import { onTestFinished } from 'vitest';
import { startMock } from './mock-service.js';

/** A mock service that lasts as long as the test. */
export async function mockService(options = {}) {
  const mock = await startMock(options);
  onTestFinished(mock.close);
  return mock;
}
