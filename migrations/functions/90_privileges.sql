-- Functions are open to everyone by default, and these run with their owner's rights. Grant each one by name instead.
do $$
declare
  routine regprocedure;
begin
  for routine in
    select oid from pg_proc
    where pronamespace = (select relnamespace from pg_class where oid = 'pgcast.log'::regclass)
      and proowner = (select relowner from pg_class where oid = 'pgcast.log'::regclass)
  loop
    execute format('revoke all on function %s from public', routine);
  end loop;
end $$;
