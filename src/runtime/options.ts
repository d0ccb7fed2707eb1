import type { LogLevel } from './logging.js';

export interface ServiceOptions {
  host: string;
  /** 0 takes any free port. */
  port: number;
  workers: number;
  memoryBytes: number;
  maxValueBytes: number;
  token?: string;
  readToken?: string;
  logLevel: LogLevel;
  shutdownTimeoutMs: number;
}
