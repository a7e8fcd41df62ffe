-- The tables of format 1, which later formats build on.
CREATE TABLE labeld.meta (format integer NOT NULL);
INSERT INTO labeld.meta VALUES (1);

-- A node's lease lasts as long as its row. Others may delete the row once it has expired.
CREATE TABLE labeld.nodes (
    id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    address text NOT NULL,
    expires timestamptz NOT NULL
);

-- Epochs come from one sequence, so none recurs when a name is used again.
CREATE SEQUENCE labeld.epochs;

CREATE TABLE labeld.sessions (
    name text COLLATE "C" PRIMARY KEY,
    owner bigint REFERENCES labeld.nodes ON DELETE SET NULL,
    epoch bigint NOT NULL DEFAULT nextval('labeld.epochs'),
    head bytea NOT NULL
) WITH (fillfactor = 50);
CREATE INDEX ON labeld.sessions (owner);

CREATE TABLE labeld.parts (
    session text COLLATE "C" REFERENCES labeld.sessions ON DELETE CASCADE,
    number bigint,
    bytes bytea NOT NULL,
    PRIMARY KEY (session, number)
);
-- Parts are short-lived, and compressing them costs more than writing them.
ALTER TABLE labeld.parts ALTER bytes SET STORAGE EXTERNAL;
