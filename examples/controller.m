% A PI loop from pump i to controlled tank i, as a script that tank-gym can score:
%   tank-gym bench QuadTankMinPhase-v0 --policy "exec:octave-cli -q controller.m"
kp = 3;   % V/cm
ti = 30;  % the integral time, in s
tt = 10;  % the tracking time of the anti-windup, in s
while true
    try
        line = input('', 's');
    catch
        break  % the input ends after the last episode
    end
    if strncmp(line, 'task', 4)
        task = jsondecode(line(6:end));
        [~, controlled] = ismember(task.controlled, task.measured);
        sensors = numel(task.measured);
        loops = numel(controlled);
    elseif strncmp(line, 'reset', 5)
        integral = [];
    else
        numbers = sscanf(line(6:end), '%f');  % the first is the time
        levels = numbers(1 + (1:sensors));
        setpoints = numbers(1 + sensors + (1:loops));
        last_pumps = numbers(1 + sensors + loops + (1:loops));
        if isempty(integral)
            integral = last_pumps;  % a bumpless start
        end
        errors = setpoints - levels(controlled);
        command = kp * errors + integral;
        pumps = min(max(command, task.pump_min), task.pump_max);
        integral = integral + task.period * (kp / ti * errors + (pumps - command) / tt);
        disp(sprintf('%.9g ', pumps));
    end
end
