-- From format 1 to format 2. No node of format 1 holds a lease, but one may be frozen and wake later.
-- It then finds its row gone, and cannot make another, because it gives no value for the new column.
DELETE FROM labeld.nodes;
ALTER TABLE labeld.nodes ADD format integer NOT NULL;

-- An ephemeral session ends with its owner's lease.
ALTER TABLE labeld.sessions ADD is_ephemeral boolean NOT NULL DEFAULT false;

-- A table that has no key cannot otherwise be updated in a database that publishes all its tables.
ALTER TABLE labeld.meta REPLICA IDENTITY FULL;
UPDATE labeld.meta SET format = 2;
